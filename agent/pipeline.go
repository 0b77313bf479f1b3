package agent

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/paging"
	"github.com/rfid-agent/rfid-agent/internal/refine"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/metrics"
	"github.com/rfid-agent/rfid-agent/topics"
)

// pipeline is one reader's way into the site. It adds the site's lock, the metrics and the spool to a refine.Reader.
type pipeline struct {
	config  config.Reader
	metrics *metrics.Reader
	site    *site
	streams map[string]output.Stream // by leaf

	// The site's lock guards these.
	refiner     *refine.Reader
	evicted     int64
	unsynced    bool   // something was published since the last Sync
	dropsBefore uint64 // the spool's count before the first of that
	rate        rate
	pager       paging.Pager // of get_present
}

func newPipeline(c config.Reader, s *site, m *metrics.Reader) *pipeline {
	p := &pipeline{config: c, metrics: m, site: s, streams: map[string]output.Stream{}}
	for _, leaf := range []string{topics.Tags, topics.Presence, topics.Barcodes, topics.Events} {
		p.streams[leaf] = output.NewStream(c.Name, leaf)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p.refiner = s.refiner.AddReader(c, refine.Output{Publish: p.publish, Withhold: p.withhold})
	s.pipelines[p] = struct{}{}
	return p
}

// change runs f, which changes the refiner, under the site's lock.
func (p *pipeline) change(f func()) {
	p.site.change(func() {
		f()
		p.measure()
	})
}

// measure brings the metrics of presence up to date.
func (p *pipeline) measure() {
	p.metrics.Present.Set(float64(p.refiner.Tracker.Present()))
	if evicted := p.refiner.Tracker.Evicted(); evicted > p.evicted {
		p.metrics.Evicted.Add(float64(evicted - p.evicted))
		p.evicted = evicted
	}
}

func (p *pipeline) Emit(e *event.Event) {
	p.change(func() {
		reads := max(e.Count, 1)
		switch e.Type {
		case event.TagRead:
			p.metrics.TagReads(e.Antenna, reads)
			p.rate.count(e.Time.Time, reads)
		case event.BarcodeRead:
			p.metrics.Barcodes.Inc()
			p.rate.count(e.Time.Time, 1)
		case event.ReaderBattery:
			p.metrics.Battery(e.Battery.Percent)
		case event.ReaderAntenna:
			p.metrics.Antenna(e.Antenna, e.State == event.Connected)
		}
		if !p.refiner.Take(e) {
			p.metrics.Filtered.Add(float64(reads))
		}
	})
}

func (p *pipeline) Seen(tag event.Tag, antenna int) {
	p.change(func() { p.refiner.Seen(tag, antenna, time.Now()) })
}

func (p *pipeline) Watching(on bool) {
	p.change(func() { p.refiner.Watch(on, time.Now()) })
}

// close publishes the reads that dedupe still holds.
func (p *pipeline) close() {
	p.site.change(func() {
		p.refiner.Close()
		delete(p.site.pipelines, p)
		p.metrics.Present.Set(0)
	})
}

func (p *pipeline) publish(e *event.Event) {
	if !p.unsynced {
		p.unsynced, p.dropsBefore = true, p.site.events.spool.UnsyncedDrops()
	}
	p.site.publish(p.streams[topics.Leaf(e.Type)], e)
}

// withhold lets the rules know of an event that is not published.
func (p *pipeline) withhold(e *event.Event) {
	if p.site.rules.Wants(e.Type) {
		refine.Decode(&e.Tag)
		p.site.rules.Offer(e)
	}
}

func (p *pipeline) presentTags() []tagstate.Entry {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	return p.refiner.PresentTags()
}

func (p *pipeline) restore(tags []tagstate.Entry) {
	p.change(func() { p.refiner.Restore(tags, time.Now()) })
}

func (p *pipeline) Sync() <-chan error {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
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
