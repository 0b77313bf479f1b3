package agent

import (
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// Overview describes the agent now. It takes every lock that a read passes, so it also shows
// that the agent is not stuck.
func (a *Agent) Overview() envelope.Overview {
	o := envelope.Overview{
		ID: a.config.Agent.ID, AgentStatus: a.status, Site: a.siteOverview(),
		Readers: []envelope.ReaderOverview{}, Recent: a.site.events.latest(),
	}
	a.describeOutputs(&o)
	all := *a.readers.Load()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		r := all[name]
		present, rate := r.pipeline.activity()
		o.Readers = append(o.Readers, envelope.ReaderOverview{
			Name: name, Address: r.config.Address.String(), ReaderStatus: r.currentStatus(), Present: present, Rate: rate,
		})
	}
	return o
}

func (p *pipeline) activity() (present int, rate []int) {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	return p.refiner.Tracker.Present(), p.rate.lastMinute(time.Now())
}

// rate counts reads by the second, with no timer: a slot is cleared when its second comes round again.
type rate [64]struct{ second, reads uint32 }

func (r *rate) count(at time.Time, reads int) {
	second := uint32(at.Unix())
	slot := &r[second%uint32(len(r))]
	if slot.second != second {
		slot.second, slot.reads = second, 0
	}
	slot.reads += uint32(reads)
}

func (r *rate) lastMinute(now time.Time) []int {
	reads := make([]int, 60)
	for i := range reads {
		second := uint32(now.Unix()) - uint32(len(reads)-i)
		if slot := r[second%uint32(len(r))]; slot.second == second {
			reads[i] = int(slot.reads)
		}
	}
	return reads
}
