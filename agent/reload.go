package agent

import (
	"sync"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
)

// Reload applies added, removed and changed readers, command levels, location and rules, and leaves
// the other readers running. It returns the changed keys that only a restart takes up.
func (a *Agent) Reload(next *config.Config) (needRestart []string) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.stopped {
		return nil
	}
	a.site.rules.configure(next.PreparedRules()) // first, or stopping a reader would fire rules that have been removed
	if changed := a.apply(next, map[string][]tagstate.Entry{}); changed {
		a.site.state.Rewrite()
	}
	return a.config.NeedRestart(next)
}

// apply makes the agent fit a config, and reports whether it stopped any reader for that.
// Arrived has, by name, the tags whose arrival was published by a reader that is not running.
func (a *Agent) apply(next *config.Config, arrived map[string][]tagstate.Entry) (stoppedAny bool) {
	before, after := *a.readers.Load(), map[string]*reader{}
	for _, c := range next.Readers {
		if r := before[c.Name]; r != nil && r.config.SameButForAllow(c) {
			r.allow.Store(c.Allow)
			after[c.Name] = r
		}
	}
	stopped := stopAllBut(before, after) // first, since a new reader may take over an old one's port
	for _, r := range stopped {
		if r.config.PublishesPresence() {
			arrived[r.config.Name] = r.pipeline.presentTags()
		}
	}

	var added []*reader
	for _, c := range next.Readers {
		if after[c.Name] == nil {
			r := a.newReader(c, next.Endpoint(c), before[c.Name])
			r.takeOver(before[c.Name], arrived[c.Name])
			delete(arrived, c.Name)
			after[c.Name], added = r, append(added, r)
		}
	}
	for _, tags := range arrived {
		a.site.dismiss(tags, "reader_removed")
	}

	a.readers.Store(&after) // before any starts, so that a rule on its first event finds the others
	a.site.rules.configure(next.PreparedRules())
	a.site.configure(next)
	for _, r := range added {
		r.start()
	}
	if a.broker != nil {
		a.broker.ExpectCommands(next.AllowsCommands())
	}
	for _, r := range stopped {
		if after[r.config.Name] == nil {
			r.withdraw()
		}
	}
	return len(stopped) > 0
}

// takeOver goes on with the presence of the reader that this one replaces, which may be nil, so that
// the published arrivals and departures of each tag still alternate.
func (r *reader) takeOver(old *reader, arrived []tagstate.Entry) {
	switch {
	case r.config.PublishesPresence():
		r.pipeline.restore(arrived)
	case len(arrived) > 0:
		r.agent.site.dismiss(arrived, "presence_off")
	case old != nil && *r.config.DepartAfter > 0: // only rules and get_present know of these
		r.pipeline.restore(old.pipeline.presentTags())
	}
}

func stopAllBut(all, kept map[string]*reader) (stopped []*reader) {
	var stopping sync.WaitGroup
	for name, r := range all {
		if kept[name] == nil {
			stopping.Go(func() { r.stop(nil) })
			stopped = append(stopped, r)
		}
	}
	stopping.Wait()
	return stopped
}
