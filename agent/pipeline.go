package agent

import (
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/refine/presence"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/metrics"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// alarmGap is the least time between two rings of a pipeline's alarm. Each read also does the work that
// is due, so a shelf of tags whose windows end one after another need not wake the agent for each.
const alarmGap = 50 * time.Millisecond

// pipeline takes one reader's reports through filters, dedupe and presence, to the site.
type pipeline struct {
	config  config.Reader
	metrics *metrics.Reader
	site    *site
	streams map[string]output.Stream // by leaf

	mu          sync.Mutex
	tracker     *presence.Tracker
	watching    bool
	alarm       *time.Timer
	alarmAt     time.Time // zero while the alarm is not set
	rangAt      time.Time
	evicted     int64
	closed      bool
	unsynced    bool   // something was published since the last Sync
	dropsBefore uint64 // the spool's count before the first of that
	rate        rate
}

func newPipeline(c config.Reader, s *site, m *metrics.Reader) *pipeline {
	p := &pipeline{config: c, metrics: m, site: s, streams: map[string]output.Stream{}}
	for _, leaf := range []string{topics.Tags, topics.Presence, topics.Barcodes, topics.Events} {
		p.streams[leaf] = output.NewStream(c.Name, leaf)
	}
	p.tracker = presence.New(presence.Options{Dedupe: *c.Dedupe, DepartAfter: *c.DepartAfter, MaxTags: c.MaxTags, Emit: p.publish})
	p.alarm = time.AfterFunc(time.Hour, p.advance)
	p.alarm.Stop()
	return p
}

func (p *pipeline) Emit(e *event.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e.Type {
	case event.TagRead:
		p.read(e)
		return
	case event.BarcodeRead:
		p.metrics.Barcodes.Inc()
		p.rate.count(e.Time.Time, 1)
		epc.DescribeBarcode(e.Barcode)
	case event.ReaderBattery:
		p.metrics.Battery(e.Battery.Percent)
	case event.ReaderAntenna:
		p.metrics.Antenna(e.Antenna, e.State == event.Connected)
	}
	p.publish(e)
}

func (p *pipeline) read(e *event.Event) {
	e.Count = max(e.Count, 1) // a reader may have folded reads itself
	p.metrics.TagReads(e.Antenna, e.Count)
	p.rate.count(e.Time.Time, e.Count)
	switch {
	case !p.admits(&e.Tag):
		p.metrics.Filtered.Add(float64(e.Count))
	case e.Stored: // it says nothing of what is in the field now
		p.publish(e)
	default:
		p.tracker.Read(e)
		p.site.locator.read(p.config.Name, e.Antenna, &e.Tag, e.Signal.RSSI, e.Time.Time)
		p.rearm()
	}
}

func (p *pipeline) Seen(tag event.Tag, antenna int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.admits(&tag) {
		now := time.Now()
		p.tracker.Seen(tag, antenna, now)
		p.site.locator.read(p.config.Name, antenna, &tag, event.DBm{}, now)
		p.rearm()
	}
}

func (p *pipeline) Watching(on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watching = on
	p.tracker.Watch(on, time.Now())
	p.site.locator.watch(p.config.Name, on)
	p.rearm()
}

func (p *pipeline) advance() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.alarmAt, p.rangAt = time.Time{}, time.Now()
		p.tracker.Advance(p.rangAt)
		p.rearm()
	}
}

// rearm follows each change to the tracker: it sets the alarm for its next work, and the metrics.
func (p *pipeline) rearm() {
	due, ok := p.tracker.Due()
	if earliest := p.rangAt.Add(alarmGap); due.Before(earliest) {
		due = earliest
	}
	if ok && (p.alarmAt.IsZero() || due.Before(p.alarmAt)) {
		p.alarmAt = due
		p.alarm.Reset(time.Until(due))
	}
	p.metrics.Present.Set(float64(p.tracker.Present()))
	if evicted := p.tracker.Evicted(); evicted > p.evicted {
		p.metrics.Evicted.Add(float64(evicted - p.evicted))
		p.evicted = evicted
	}
}

// close publishes the reads that dedupe still holds.
func (p *pipeline) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.alarm.Stop()
	p.tracker.Flush()
	p.metrics.Present.Set(0)
}

func (p *pipeline) admits(tag *event.Tag) bool {
	include, exclude := p.config.Include, p.config.Exclude
	if len(include)+len(exclude) == 0 {
		return true
	}
	decode(tag)
	matches := func(pattern epc.Pattern) bool { return pattern.Match(tag) }
	return (len(include) == 0 || slices.ContainsFunc(include, matches)) && !slices.ContainsFunc(exclude, matches)
}

func decode(tag *event.Tag) {
	if tag.Technology == event.EPCGen2 && tag.EPC.Scheme == "" {
		tag.EPC, _ = epc.Decode(tag.ID, tag.PC) // an id that is no EPC goes out without one
	}
}

func (p *pipeline) publish(e *event.Event) {
	e.Reader, e.Protocol, e.Labels = p.config.Name, p.config.Protocol.Name, p.config.Labels
	if e.Antenna != 0 || len(e.Tag.ID) > 0 || e.Barcode != nil {
		e.Zone = p.config.ZoneOf(e.Antenna)
	}
	switch {
	case p.publishes(e):
		if !p.unsynced {
			p.unsynced, p.dropsBefore = true, p.site.events.spool.UnsyncedDrops()
		}
		p.site.publish(p.streams[topics.Leaf(e.Type)], e)
	case p.site.rules.Wants(e.Type):
		decode(&e.Tag)
		p.site.rules.Offer(e)
	}
}

// publishes applies the reader's publish key. A stored scan always goes out, because it is about to
// be erased from the reader and has no part in presence.
func (p *pipeline) publishes(e *event.Event) bool {
	switch e.Type {
	case event.TagRead:
		return e.Stored || p.config.PublishesReads()
	case event.TagArrived, event.TagDeparted:
		return p.config.PublishesPresence()
	}
	return true
}

// present answers get_present.
func (p *pipeline) present(limit int) (catalog.Present, error) {
	if *p.config.DepartAfter == 0 {
		return catalog.Present{}, readers.Unsupported.Errorf("presence is off: set readers.%s.depart_after", p.config.Name)
	}
	p.mu.Lock()
	result := catalog.Present{Total: p.tracker.Present(), Watching: p.watching, Tags: []catalog.PresentTag{}}
	tags := p.tracker.List(limit)
	p.mu.Unlock()
	for _, e := range tags {
		tag := e.Tag()
		decode(&tag)
		result.Tags = append(result.Tags, catalog.PresentTag{
			Tag: tag, Antenna: e.Antenna, Zone: p.config.ZoneOf(e.Antenna),
			FirstSeen: e.FirstSeen, LastSeen: e.LastSeen, Count: e.Count,
		})
	}
	return result, nil
}

// presentTags returns the tags that have arrived and not departed, the longest unseen first.
func (p *pipeline) presentTags() []tagstate.Entry {
	p.mu.Lock()
	tags := p.tracker.List(math.MaxInt)
	p.mu.Unlock()
	for i := range tags {
		e := &tags[i]
		e.Reader, e.Protocol, e.Labels, e.Zone = p.config.Name, p.config.Protocol.Name, p.config.Labels, p.config.ZoneOf(e.Antenna)
	}
	slices.Reverse(tags)
	return tags
}

// restore is the reverse of presentTags, for a new pipeline.
func (p *pipeline) restore(tags []tagstate.Entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	for i := range tags {
		p.tracker.Restore(&tags[i], now)
	}
	p.rearm()
}

func (p *pipeline) Sync() <-chan error {
	p.mu.Lock()
	defer p.mu.Unlock()
	receipt := p.site.events.spool.Sync()
	dropped := p.unsynced && p.dropsBefore != p.site.events.spool.UnsyncedDrops()
	p.unsynced = false
	if dropped {
		bad := make(chan error, 1)
		bad <- errors.New("the spool was dropping events when these came")
		return bad
	}
	return receipt
}

func (p *pipeline) Heard(at time.Time) { p.metrics.LastFrame.Set(float64(at.UnixMilli()) / 1e3) }

func (p *pipeline) Traffic(received, sent int) {
	p.metrics.BytesIn.Add(float64(received))
	p.metrics.BytesOut.Add(float64(sent))
}

func (p *pipeline) FrameError(kind readers.FrameError) { p.metrics.FrameError(kind) }

func (p *pipeline) Temperature(celsius float64) { p.metrics.Temperature(celsius) }
