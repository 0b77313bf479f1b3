package llrpsim

import (
	"slices"
	"time"
)

// The events that a client can turn on.
const (
	inputEvents     = 1
	roSpecEvents    = 2
	bufferWarnings  = 3
	exceptionEvents = 4
	antennaEvents   = 8
)

// settings is what SET_READER_CONFIG changes.
type settings struct {
	keepalive  time.Duration
	hold       bool
	events     map[int]bool
	inputsOn   map[int]bool // enabled
	outputsOn  map[int]bool
	antennas   map[int]antenna
	reportSpec *node
	monitor    linkMonitor
}

func (r *Reader) resetSettings() {
	const usualPopulation = 32
	content := build("Content", false, false, false, true, false, true, true, false, false, false) // antenna, RSSI, first seen
	r.settings = settings{
		events: map[int]bool{exceptionEvents: true, antennaEvents: true}, inputsOn: map[int]bool{}, outputsOn: map[int]bool{},
		antennas: map[int]antenna{}, reportSpec: mustParse(build("ROReportSpec", 2, 1, content)),
	}
	for id := 1; id <= r.model.antennas; id++ {
		r.antennas[id] = antenna{
			id: id, power: r.model.fullPower, channel: r.fixedChannel(), sensitivity: 1,
			mode: r.model.modes[0], session: r.quirks.Session, population: usualPopulation,
		}
	}
	if r.model.maker == Zebra {
		r.wireZebra()
	}
}

// setConfig changes nothing if any part is wrong.
func (r *Reader) setConfig(n *node) *refusal {
	if no := r.checkConfig(n); no != nil {
		return no
	}
	if n.flag("reset") {
		r.roSpec, r.accessSpecs = nil, nil
		r.resetSettings()
	}
	for id := range r.antennas {
		r.antennas[id], _ = r.configure(id, n.all("AntennaConfiguration")) // it has been checked
	}
	for _, p := range slices.Concat(n.children, n.all("NotificationState")) {
		switch p.name {
		case "NotificationState":
			r.events[p.number("type")] = p.flag("on")
		case "KeepaliveSpec":
			r.keepalive = time.Duration(p.number("type")*p.number("ms")) * time.Millisecond
		case "GPOWriteData":
			r.outputsOn[p.number("port")] = p.flag("on")
		case "GPIState":
			r.inputsOn[p.number("port")] = p.flag("enabled") || r.model.maker == Zebra
		case "EventsAndReports":
			r.hold = p.flag("hold")
		case "ROReportSpec":
			r.reportSpec = p
		case "ImpinjLinkMonitor":
			r.monitor = linkMonitor{p.flag("on"), p.number("threshold")}
		}
	}
	return nil
}

func (r *Reader) checkConfig(n *node) *refusal {
	for _, p := range slices.Concat(n.children, n.all("NotificationState")) {
		switch port := p.number("port"); {
		case p.name == "GPOWriteData" && (port < 1 || port > r.model.outputs),
			p.name == "GPIState" && (port < 1 || port > r.model.inputs),
			p.name == "NotificationState" && p.number("type") > antennaEvents,
			p.name == "KeepaliveSpec" && (p.number("type") > 1 || p.flag("type") && !p.flag("ms")),
			p.name == "AntennaConfiguration" && p.number("id") > r.model.antennas, p.name == "AntennaProperties",
			p.name == "EventsAndReports" && !r.model.holds:
			return refuse(parameterError, "%s is out of range", p.name)
		}
	}
	for id := range r.antennas {
		if _, no := r.configure(id, n.all("AntennaConfiguration")); no != nil {
			return no
		}
	}
	return nil
}

func (r *Reader) getConfig(c *client, n *node) (result []byte, no *refusal) {
	const everything, inputStates, lastPart = 0, 9, 11
	what := n.number("what")
	if what > lastPart || what == inputStates && r.model.inputs == 0 {
		return nil, refuse(fieldError, "there is no part %d of the configuration", what)
	}
	add := func(part int, param []byte) {
		if what == everything || what == part {
			result = append(result, param...)
		}
	}
	add(1, build("Identification", 0, []byte{0x02, 0x00, 0x00, 0xFF, 0xFF, 0x00, 0x00, 0x01}))
	for id := 1; id <= r.model.antennas; id++ {
		add(2, build("AntennaProperties", !r.unplugged[id] && !r.unseen[id], id, 0))
	}
	for id := 1; id <= r.model.antennas; id++ {
		a := r.antennas[id]
		add(3, build("AntennaConfiguration", id,
			build("Receiver", a.sensitivity), build("Transmitter", r.model.hopTable, a.channel, a.power),
			build("InventoryCommand", false, build("RFControl", a.mode, 0), build("Singulation", a.session, a.population, 0))))
	}
	var events []byte
	for kind := range antennaEvents + 1 {
		events = append(events, build("NotificationState", kind, r.events[kind])...)
	}
	add(5, build("NotificationSpec", events))
	add(7, build("ConfigurationState", r.changes))
	add(8, build("KeepaliveSpec", r.keepalive > 0, r.keepalive.Milliseconds()))
	for port := 1; port <= r.model.inputs; port++ {
		add(inputStates, build("GPIState", port, r.inputsOn[port], r.inputsOn[port] && r.high[port]))
	}
	for port := 1; port <= r.model.outputs; port++ {
		add(10, build("GPOWriteData", port, r.outputsOn[port]))
	}
	add(lastPart, build("EventsAndReports", r.hold))
	if c.extensions == Impinj {
		result = append(result, r.impinjConfig(n)...)
	}
	return result, nil
}

// fixedChannel is the channel that the reader is set to, or 0 if it hops.
func (r *Reader) fixedChannel() int {
	if r.model.hopTable != 0 {
		return 0
	}
	return 2
}
