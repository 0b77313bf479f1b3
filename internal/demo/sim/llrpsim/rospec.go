package llrpsim

import (
	"slices"
	"time"
)

// The states of an ROSpec.
const (
	disabled = iota
	inactive
	active
)

type roSpec struct {
	encoded   []byte
	id, state int
	immediate bool
	duration  time.Duration // 0: it has no end
	startedAt time.Time
	antennas  []antenna

	perReport int   // reads; 0 reports only at the end
	content   *node // the fields of a report
	pc        bool
	fineRSSI  bool
	gathered  [][]byte // reads that wait for their report
}

// antenna is how an ROSpec uses one.
type antenna struct {
	id, power, channel, session int
	dualTarget                  bool
	filter                      *node
}

func (r *Reader) addROSpec(n *node, encoded []byte) *refusal {
	start, stop, report := n.find("StartTrigger"), n.find("StopTrigger"), n.find("ROReportSpec")
	switch {
	case r.roSpec != nil:
		return refuse(parameterError, "there is room for only one ROSpec")
	case !n.flag("id") || n.flag("priority") || n.number("state") != disabled:
		return refuse(fieldError, "an ROSpec needs an id, priority 0 and the disabled state")
	case start.number("type") > 1 || stop.number("type") > 1 || stop.flag("type") && !stop.flag("ms"):
		return refuse(unsupportedParameter, "that start or stop trigger is not supported")
	case n.find("AIStopTrigger").flag("type") || n.find("TagObservation") != nil:
		return refuse(unsupportedParameter, "an AISpec cannot have a stop trigger")
	case !n.find("InventorySpec").flag("id") || n.find("InventorySpec").number("protocol") != 1:
		return refuse(fieldError, "an InventoryParameterSpec needs an id and the Gen2 protocol")
	}
	spec := &roSpec{
		encoded: encoded, id: n.number("id"), immediate: start.flag("type"),
		duration: time.Duration(stop.number("type")*stop.number("ms")) * time.Millisecond,
		content:  report.find("Content"), pc: report.find("EPCMemory").flag("pc"), fineRSSI: report.find("ImpinjEnableRSSI").flag("on"),
	}
	if report.flag("trigger") {
		spec.perReport = report.number("n")
	}
	ids := n.find("AISpec").list("antennas", 2)
	if slices.Contains(ids, 0) {
		ids = nil
		for id := 1; id <= r.model.antennas; id++ {
			ids = append(ids, id)
		}
	}
	if ids == nil {
		return refuse(fieldError, "an AISpec needs an antenna")
	}
	for _, id := range ids {
		a, no := r.configure(id, n.all("AntennaConfiguration"))
		if no != nil {
			return no
		}
		spec.antennas = append(spec.antennas, a)
	}
	r.roSpec = spec
	return nil
}

func (r *Reader) configure(id int, configurations []*node) (antenna, *refusal) {
	a := antenna{id: id, power: r.model.fullPower, channel: r.fixedChannel(), session: r.quirks.Session}
	if id > r.model.antennas {
		return a, refuse(fieldError, "there is no antenna %d", id)
	}
	for _, c := range configurations {
		if c.number("id") != id && c.flag("id") {
			continue
		}
		if t := c.find("Transmitter"); t != nil {
			a.power, a.channel = t.number("power"), t.number("channel")
			_, known := r.model.powers[a.power]
			if hops := r.model.hopTable != 0; !known || hops && t.number("table") != r.model.hopTable ||
				!hops && (a.channel < 1 || a.channel > r.model.channels) {
				return a, refuse(fieldError, "the power, hop table or channel is not in the capabilities")
			}
		}
		if control := c.find("RFControl"); control != nil && !slices.Contains(r.model.modes, control.number("mode")) {
			return a, refuse(fieldError, "the mode is not in the capabilities")
		}
		if s := c.find("Singulation"); s != nil {
			a.session = s.number("session")
		}
		a.dualTarget, a.filter = c.find("ImpinjSearchMode").number("mode") == 2, c.find("FilterMask")
		if a.filter.number("mask") > 255 {
			return a, refuse(fieldError, "a Select holds at most 255 bits")
		}
	}
	return a, nil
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
		if s.immediate && s.state == inactive {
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
	r.roSpec.state, r.roSpec.startedAt = active, time.Now()
	r.notify(roSpecEvents, build("ROSpecEvent", 0, r.roSpec.id, 0))
}

func (r *Reader) stop() {
	if r.roSpec != nil && r.roSpec.state == active {
		r.flush()
		r.roSpec.state = inactive
		r.notify(roSpecEvents, build("ROSpecEvent", 1, r.roSpec.id, 0))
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
