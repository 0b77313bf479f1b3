package agent

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/paging"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// firstLook is how long the first request waits for reads, since none are recorded while nobody looks.
const firstLook = time.Second

// TagsInView lists one page of the tags that the readers see now, with those that their filters leave out.
func (a *Agent) TagsInView(q envelope.TagQuery) (envelope.TagsInView, error) {
	pipelines := map[string]*pipeline{}
	for name, r := range *a.readers.Load() {
		pipelines[name] = r.pipeline
	}
	if q.Reader != "" {
		if pipelines[q.Reader] == nil {
			names := slices.Sorted(maps.Keys(pipelines))
			return envelope.TagsInView{}, readers.UnknownReader.Errorf("this agent has no such reader; %s", schema.Suggest(q.Reader, names))
		}
		pipelines = map[string]*pipeline{q.Reader: pipelines[q.Reader]}
	}
	return tagsInView(pipelines, q)
}

func tagsInView(pipelines map[string]*pipeline, q envelope.TagQuery) (envelope.TagsInView, error) {
	result := envelope.TagsInView{Antennas: []envelope.AntennaView{}, Tags: []envelope.TagView{}}
	after, err := parseRank(q.After)
	if err != nil {
		return result, readers.BadRequest.Errorf("after: %v", paging.ErrCursor)
	}
	started := false
	for _, p := range pipelines {
		p.change(func() { started = p.refiner.Look(time.Now()) || started })
	}
	if started {
		time.Sleep(firstLook)
	}

	order := compareRanks
	if q.Reverse {
		order = func(a, b rank) int { return compareRanks(b, a) }
	}
	lowest := paging.NewLowest(q.Limit+1, order)
	for _, name := range slices.Sorted(maps.Keys(pipelines)) {
		for _, s := range pipelines[name].sightings(q, &result) {
			if r := rankOf(s, name, q.Sort); q.After == "" || order(r, after) > 0 {
				lowest.Add(r)
			}
		}
	}
	page := lowest.Sorted()
	if len(page) > q.Limit {
		if page = page[:q.Limit]; q.Limit > 0 {
			result.Next = page[q.Limit-1].String()
		}
	}
	for _, r := range page {
		if view, ok := pipelines[r.reader].describe(r.id, q.Tag != nil); ok {
			refine.Decode(&view.Tag)
			result.Tags = append(result.Tags, view)
		}
	}
	return result, nil
}

// sightings returns the tags that a query matches, and adds their sums and the reader's antennas to the result.
func (p *pipeline) sightings(q envelope.TagQuery, result *envelope.TagsInView) (tags []refine.Sighting) {
	p.change(func() {
		p.refiner.Look(time.Now())
		all, antennas, incomplete := p.refiner.InView(q.Antenna, time.Now())
		tags, result.Antennas, result.Incomplete = all, append(result.Antennas, antennas...), result.Incomplete || incomplete
	})
	if q.Tag != nil { // it may have gone out of view, and still have a history
		tags = nil
		if view, ok := p.describe(string(q.Tag), true); ok {
			tags = []refine.Sighting{{ID: string(q.Tag), LeftOut: view.LeftOut != ""}}
		}
	}
	search := strings.ToLower(strings.TrimSpace(q.Search))
	tags = slices.DeleteFunc(tags, func(s refine.Sighting) bool {
		return q.LeftOut && !s.LeftOut || search != "" && !mentions(s.ID, search)
	})
	result.Total += len(tags)
	for _, s := range tags {
		if s.LeftOut {
			result.LeftOut++
		}
	}
	return tags
}

func (p *pipeline) describe(id string, history bool) (view envelope.TagView, ok bool) {
	p.change(func() {
		p.refiner.Look(time.Now())
		view, ok = p.refiner.Describe(id, history, time.Now())
	})
	return view, ok
}

// mentions reports whether a lower-case text is part of an id in hex, or of the URI or GTIN that it has as an EPC.
func mentions(id, text string) bool {
	tag := event.Tag{ID: event.Hex(id), Technology: event.EPCGen2}
	refine.Decode(&tag)
	return strings.Contains(hex.EncodeToString(tag.ID), text) || strings.Contains(tag.EPC.GTIN, text) ||
		strings.Contains(strings.ToLower(tag.EPC.URI), text)
}

// rank is a tag's place in a sorted listing. As text, it is the cursor of the tags after it.
type rank struct {
	value      float64 // the highest comes first
	id, reader string
}

func rankOf(s refine.Sighting, reader, sort string) rank {
	r := rank{id: s.ID, reader: reader}
	switch sort {
	case "signal":
		r.value = s.DBm
	case "rate":
		r.value = s.Rate
	}
	return r
}

func compareRanks(a, b rank) int {
	return cmp.Or(cmp.Compare(b.value, a.value), strings.Compare(a.id, b.id), strings.Compare(a.reader, b.reader))
}

// The id gets a leading byte, so that an empty one can be read back.
func (r rank) String() string { return fmt.Sprintf("%g~%x~%s", r.value, "\x00"+r.id, r.reader) }

func parseRank(cursor string) (r rank, err error) {
	if cursor != "" {
		_, err = fmt.Sscanf(cursor, "%g~%x~%s", &r.value, &r.id, &r.reader)
		r.id = strings.TrimPrefix(r.id, "\x00")
	}
	return r, err
}
