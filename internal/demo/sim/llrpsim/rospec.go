package llrpsim

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// The states of an ROSpec.
const (
	disabled = iota
	inactive
	active
)

const maxAISpecs = 16

// The types of trigger.
const (
	immediately, periodically, byInput = 1, 2, 3 // start an ROSpec

	afterDuration, atInput, afterTags = 1, 2, 3 // stop an ROSpec, or with the last an AISpec
)

type roSpec struct {
	encoded     []byte
	id, state   int
	start, stop *node
	aiSpecs     []aiSpec
	startedAt   time.Time
	startsAt    time.Time // if it is to start by itself

	progress
	report   *node
	gathered [][]byte // reads that wait for their report
}

// aiSpec is one step of an ROSpec.
type aiSpec struct {
	inventoryID int
	stop        *node
	antennas    []antenna
	dwell       time.Duration // on each antenna; 0 goes round them all in each interval
}

// progress is that of the AISpec that runs.
type progress struct {
	index          int
	began, lastTag time.Time
	rounds, tags   int
}

func (r *Reader) addROSpec(n *node, encoded []byte) *refusal {
	spec := &roSpec{
		encoded: encoded, id: n.number("id"), start: n.find("StartTrigger"), stop: n.find("StopTrigger"),
		report: cmp.Or(n.find("ROReportSpec"), r.reportSpec),
	}
	switch start, stop := spec.start.number("type"), spec.stop.number("type"); {
	case r.roSpec != nil || len(n.all("AISpec")) > maxAISpecs:
		return refuse(parameterError, "there is room for only one ROSpec, of %d AISpecs", maxAISpecs)
	case !n.flag("id") || n.flag("priority") || n.number("state") != disabled:
		return refuse(fieldError, "an ROSpec needs an id, priority 0 and the disabled state")
	case start > byInput || !spec.start.hasOnly("Periodic", periodically) || !spec.start.hasOnly("GPITrigger", byInput),
		stop > atInput || !spec.stop.hasOnly("GPITrigger", atInput) || stop == afterDuration && !spec.stop.flag("ms"):
		return refuse(fieldError, "a trigger of the ROSpec does not fit its type")
	}
	for _, ai := range n.all("AISpec") {
		step, no := r.newAISpec(ai)
		if no != nil {
			return no
		}
		spec.aiSpecs = append(spec.aiSpecs, step)
	}
	r.roSpec = spec
	return nil
}

// hasOnly reports whether a trigger has a parameter if, and only if, it is of the type that needs it.
func (n *node) hasOnly(name string, kind int) bool {
	return (n.find(name) != nil) == (n.number("type") == kind)
}

func (r *Reader) newAISpec(n *node) (s aiSpec, no *refusal) {
	inventory, ids := n.find("InventorySpec"), n.list("antennas", 2)
	s.inventoryID, s.stop = inventory.number("id"), n.find("AIStopTrigger")
	switch {
	case s.stop.number("type") > afterTags || !s.stop.hasOnly("GPITrigger", atInput) || !s.stop.hasOnly("TagObservation", afterTags):
		return s, refuse(fieldError, "the stop trigger of an AISpec does not fit its type")
	case s.inventoryID == 0 || inventory.number("protocol") != 1 || ids == nil:
		return s, refuse(fieldError, "an AISpec needs an antenna, and an InventoryParameterSpec with an id and the Gen2 protocol")
	case slices.Contains(ids, 0):
		ids = slices.Sorted(maps.Keys(r.antennas))
	}
	for _, id := range ids {
		a, no := r.configure(id, n.all("AntennaConfiguration"))
		if no != nil {
			return s, no
		}
		s.antennas = append(s.antennas, a)
	}
	switch r.model.maker {
	case Impinj:
		no = checkImpinj(s.antennas)
	case Zebra:
		s.dwell = zebraDwell(n.find("ZebraStopCondition"))
	}
	return s, no
}

func (r *Reader) changeROSpec(verb string, id int) *refusal {
	s := r.roSpec
	switch {
	case s == nil && id == 0 && verb == "DELETE" && !r.quirks.NothingToErase:
		return nil
	case s == nil, id != s.id && (id != 0 || verb == "START"):
		return refuse(fieldError, "there is no ROSpec %d", id)
	case verb == "START" && s.state != inactive, verb == "STOP" && s.state != active:
		return refuse(fieldError, "ROSpec %d is not in a state to %s", id, verb)
	}
	switch verb {
	case "ENABLE":
		s.state = max(s.state, inactive)
		if periodic := s.start.find("Periodic"); periodic != nil {
			s.startsAt = time.Now().Add(periodic.duration("offset"))
		}
		if s.start.number("type") == immediately && s.state == inactive {
			r.start()
		}
	case "START":
		r.start()
	case "STOP":
		r.stop()
	case "DISABLE":
		r.stop()
		s.state = disabled
	case "DELETE":
		if r.quirks.DeleteErases {
			s.gathered, r.held = nil, nil
		}
		r.stop()
		r.roSpec = nil
	}
	return nil
}

func (r *Reader) start() {
	s, now := r.roSpec, time.Now()
	s.state, s.startedAt, s.startsAt, s.progress = active, now, time.Time{}, progress{began: now, lastTag: now}
	if period := s.start.find("Periodic").duration("period"); period > 0 {
		s.startsAt = now.Add(period)
	}
	r.notify(roSpecEvents, build("ROSpecEvent", 0, r.roSpec.id, 0))
}

func (r *Reader) stop() {
	if r.roSpec != nil && r.roSpec.state == active {
		r.flush()
		r.roSpec.state = inactive
		r.notify(roSpecEvents, build("ROSpecEvent", 1, r.roSpec.id, 0))
	}
}

// follow starts and stops the ROSpec and its AISpecs as their triggers say. It reports whether one runs.
func (r *Reader) follow(s *roSpec) bool {
	const reportsAfterAISpec = 1
	if s.state == inactive && !s.startsAt.IsZero() && !time.Now().Before(s.startsAt) {
		r.start()
	}
	if s.state != active {
		return false
	}
	if r.isOver(s.aiSpecs[s.index].stop, s.began) {
		if s.progress = (progress{index: s.index + 1, began: time.Now(), lastTag: time.Now()}); s.report.number("trigger") == reportsAfterAISpec {
			r.flush()
		}
	}
	if s.index < len(s.aiSpecs) && !r.isOver(s.stop, s.startedAt) {
		return true
	}
	if r.stop(); s.start.number("type") == immediately {
		s.startsAt = time.Now()
	}
	return false
}

// isOver reports whether a stop trigger has fired.
func (r *Reader) isOver(trigger *node, began time.Time) bool {
	passed := func(limit time.Duration, since time.Time) bool { return limit > 0 && time.Since(since) > limit }
	switch trigger.number("type") {
	case afterDuration:
		return passed(trigger.duration("ms"), began)
	case atInput:
		input := trigger.find("GPITrigger")
		return r.high[input.number("port")] == input.flag("high") || passed(input.duration("ms"), began)
	case afterTags:
		seen, p := trigger.find("TagObservation"), r.roSpec.progress
		reached := []bool{p.tags >= seen.number("tags"), passed(seen.duration("idle"), p.lastTag), p.rounds >= seen.number("attempts")}
		return reached[seen.number("type")%len(reached)] || passed(seen.duration("ms"), began)
	}
	return false
}

// onInput starts an ROSpec that waits for this change.
func (r *Reader) onInput(port int, high bool) {
	if s := r.roSpec; s != nil && s.state == inactive {
		if input := s.start.find("GPITrigger"); input.number("port") == port && input.flag("high") == high {
			r.start()
		}
	}
}

func (r *Reader) listROSpecs() []byte {
	const stateOffset = 9
	if r.roSpec == nil {
		return nil
	}
	listed := slices.Clone(r.roSpec.encoded)
	listed[stateOffset] = byte(r.roSpec.state)
	return listed
}
