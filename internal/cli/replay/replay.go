// Package replay runs a recording through a config's refining, on the recording's clock.
package replay

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/replay/recording"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/refine"
)

// Options configures Run.
type Options struct {
	recording.Options
	Reader  string             // of the config, for the reports that name none of its readers
	Publish func(*event.Event) // borrows each event that the agent would publish
}

// Summary is what a replay came to.
type Summary struct {
	Reads, Filtered int
	First, Last     time.Time
	Events          map[event.Type]int
}

func (s Summary) String() string {
	var counts []string
	for _, kind := range slices.Sorted(maps.Keys(s.Events)) {
		counts = append(counts, fmt.Sprint(s.Events[kind], " ", kind))
	}
	if counts == nil {
		counts = []string{"no events"}
	}
	return fmt.Sprintf("%d reads in %s, %d of them filtered out, gave %s",
		s.Reads, s.Last.Sub(s.First).Round(time.Millisecond), s.Filtered, strings.Join(counts, ", "))
}

// Run plays a recording, and then lets time pass until its tags have left. The config has at least one reader.
func Run(file io.Reader, c *config.Config, o Options) (Summary, error) {
	p := &player{config: c, output: o.Publish, summary: Summary{Events: map[event.Type]int{}}}
	readers, inOrder := names{readers: c.Readers, fallback: o.Reader, known: map[string]string{}}, sorter{next: p.play}
	err := recording.Read(file, o.Options, func(e *event.Event) (err error) {
		if e.Reader, err = readers.find(e.Reader); err != nil {
			return err
		}
		return inOrder.add(e)
	})
	if err != nil {
		return p.summary, err
	}
	if inOrder.keep(0); p.summary.Reads == 0 {
		return p.summary, errors.New(`has no reads; if an agent recorded it, its readers must publish "reads"`)
	}
	p.waitUntil(p.summary.Last.Add(p.horizon))
	return p.summary, nil
}

// player stands in for the agent's readers and its alarm.
type player struct {
	config  *config.Config
	output  func(*event.Event)
	summary Summary

	site    *refine.Site // nil before the first report
	readers map[string]*refine.Reader
	horizon time.Duration
	events  int
}

func (p *player) start(now time.Time) {
	p.site, p.readers = refine.NewSite(nil, now, p.publish), map[string]*refine.Reader{}
	p.site.Configure(p.config, now)
	for _, c := range p.config.Readers {
		p.readers[c.Name] = p.site.AddReader(c, refine.Output{Publish: p.publish, Withhold: func(*event.Event) {}})
		p.readers[c.Name].Watch(true, now)
	}
	p.summary.First, p.summary.Last, p.horizon = now, now, horizon(p.config)
}

// horizon returns a silence after which nothing more can happen. Location would go on sweeping for ever
// over tags that never depart.
func horizon(c *config.Config) time.Duration {
	longest := max(time.Minute, c.Location.Settle)
	for _, r := range c.Readers {
		longest = max(longest, *r.DepartAfter, *r.Dedupe)
	}
	return 10 * longest
}

func (p *player) play(e *event.Event) {
	if p.site == nil {
		p.start(e.Time.Time)
	}
	p.waitUntil(e.Time.Time)
	p.summary.Last = e.Time.Time
	r, reads := p.readers[e.Reader], 0
	switch e.Type {
	case event.TagRead, event.BarcodeRead:
		reads = max(e.Count, 1)
	case event.ReaderOnline, event.ReaderOffline:
		r.Watch(e.Type == event.ReaderOnline, e.Time.Time)
	}
	p.summary.Reads += reads
	if !r.Take(e) {
		p.summary.Filtered += reads
	}
}

// waitUntil does what falls due in a silence.
func (p *player) waitUntil(end time.Time) {
	horizon := p.summary.Last.Add(p.horizon)
	for due, ok := p.site.Due(); ok && !due.After(end); due, ok = p.site.Due() {
		if due.After(horizon) {
			due = end
		}
		p.site.Advance(due)
	}
}

func (p *player) publish(e *event.Event) {
	p.events++
	p.summary.Events[e.Type]++
	e.V, e.ID, e.Agent = event.Version, "0-"+strconv.Itoa(p.events), p.config.Agent.ID
	p.output(e)
}
