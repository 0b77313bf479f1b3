package llrpsim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// Place implements sim.Placer. The signals are those at full power.
func (r *Reader) Place(tag *sim.Tag, signals sim.Signals) {
	r.locked(func() {
		if r.placed[tag] = signals; signals == nil {
			delete(r.placed, tag)
		}
	})
}

// Scan runs one inventory round now. It stands for the rounds of a reader that has no client, which are not simulated.
func (r *Reader) Scan() { r.locked(r.scan) }

// Play reports the body of a recorded RO_ACCESS_REPORT.
func (r *Reader) Play(body []byte) { r.locked(func() { r.deliver(Message(reportType, 0, body)) }) }

// Report returns the message in which a plain reader would tell of one read, for a benchmark to send at its own rate.
func Report(epc []byte, antenna int, microseconds int64) []byte {
	const epc96, pc96 = 0x80 | 13, 0x3000
	return Message(reportType, 0, build("TagReportData", append([]byte{epc96}, epc[:12]...),
		build("AntennaID", antenna), build("PeakRSSI", -52), build("ChannelIndex", 1), build("LastSeenUTC", microseconds),
		build("TagSeenCount", 1), build("PC", pc96), build("ImpinjRSSI", -5250)))
}

// LeaveROSpec gives the reader another program's running ROSpec 1, which reports its reads only when it ends.
func (r *Reader) LeaveROSpec() {
	const atTheEnd = 2
	encoded := build("ROSpec", 1, 0, disabled,
		build("Boundary", build("StartTrigger", 1), build("StopTrigger", 0, 0)),
		build("AISpec", []byte{0, 0}, build("AIStopTrigger", 0, 0), build("InventorySpec", 1, 1)),
		build("ROReportSpec", atTheEnd, 0, build("Content", true, false, false, true, false, true, false, true, true, false)))
	r.locked(func() {
		r.roSpec = nil
		r.addROSpec(mustParse(encoded), encoded)
		r.start()
	})
}

// LeaveAccessSpec gives the reader another program's AccessSpec 1, which writes to every tag that any ROSpec finds.
func (r *Reader) LeaveAccessSpec(password int, userData []byte) {
	everyTag := build("TagSpec", build("TargetTag", sim.EPC, true, 0, []byte{}, []byte{}))
	encoded := build("AccessSpec", 1, 0, 1, false, 0, build("AccessStopTrigger", 0, 0),
		build("AccessCommand", everyTag, build("Write", 1, password, sim.User, 0, userData)))
	r.locked(func() {
		r.addAccessSpec(mustParse(encoded), encoded)
		r.changeAccessSpecs("ENABLE", 1)
	})
}

// LeaveSettings gives the reader the settings of another program that has gone.
func (r *Reader) LeaveSettings() {
	r.locked(func() {
		r.keepalive, r.events[inputEvents], r.events[antennaEvents], r.inputsOn[2] = 10*time.Second, true, false, true
		if r.model.maker == Impinj {
			r.monitor = linkMonitor{on: true, threshold: 5}
		}
	})
}

func mustParse(param []byte) *node {
	rule, body, _ := cutParam(param)
	n, no := parse(rule, body)
	if no != nil {
		panic("llrpsim: " + no.text)
	}
	return n
}

// Hold has the reader hold a read of a 96-bit EPC, as after a lost link.
func (r *Reader) Hold(epc []byte) {
	r.locked(func() {
		r.hold = true
		r.deliver(Report(epc, 1, r.clock()))
	})
}

// StopByItself ends the running ROSpec.
func (r *Reader) StopByItself() { r.locked(r.stop) }

// HangUp closes the connection from the reader's side, with notice.
func (r *Reader) HangUp() {
	r.locked(func() {
		r.tell(build("ConnectionClose"))
		r.dropClient()
	})
}

// SetInput changes the level of an input.
func (r *Reader) SetInput(port int, high bool) {
	r.locked(func() {
		if r.high[port] != high && r.inputsOn[port] {
			r.notify(inputEvents, build("GPIEvent", port, high))
			r.onInput(port, high)
		}
		r.high[port] = high
	})
}

// SetAntenna connects an antenna or takes it away. The reader tells of the change only if announce is true.
func (r *Reader) SetAntenna(id int, connected, announce bool) {
	r.locked(func() {
		if r.unplugged[id] = !connected; announce {
			r.notify(antennaEvents, build("AntennaEvent", connected, id))
		}
	})
}

// SetAntennaSeen changes only what the reader says of an antenna, whose test can fail while it reads.
func (r *Reader) SetAntennaSeen(id int, seen bool) { r.locked(func() { r.unseen[id] = !seen }) }

// Drift moves the reader's clock.
func (r *Reader) Drift(by time.Duration) { r.locked(func() { r.drift += by }) }

// SetTemperature changes what an Impinj measures.
func (r *Reader) SetTemperature(celsius int) { r.locked(func() { r.celsius = celsius }) }

// Exception has the reader tell of a fault at an antenna.
func (r *Reader) Exception(text string, antenna int) {
	r.locked(func() { r.notify(exceptionEvents, build("Exception", []byte(text), build("AntennaID", antenna))) })
}

// Status is what a test can see of the reader.
type Status struct {
	Specs            int             // ROSpecs and AccessSpecs
	PowerDBm         map[int]float64 // of each antenna of the ROSpec
	Session          int             // of the ROSpec
	Mode, Population int
	OutputsOn        []int
	Holds            bool // it is set to hold reports
	Keepalive        bool
	Connected        bool
	Refusals         []string // the first hundred
}

// Status returns that.
func (r *Reader) Status() Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := Status{
		Specs: len(r.accessSpecs), PowerDBm: map[int]float64{}, Holds: r.hold, Keepalive: r.keepalive > 0,
		Connected: r.client != nil, Refusals: slices.Clone(r.refusals),
	}
	if r.roSpec != nil {
		s.Specs++
		for _, a := range r.roSpec.aiSpecs[0].antennas {
			s.PowerDBm[a.id], s.Session = float64(r.model.powers[a.power])/100, a.session
			s.Mode, s.Population = a.mode, a.population
		}
	}
	for port := 1; port <= r.model.outputs; port++ {
		if r.outputsOn[port] {
			s.OutputsOn = append(s.OutputsOn, port)
		}
	}
	return s
}

// Saved describes the settings that the next client would find.
func (r *Reader) Saved() string {
	on := func(all map[int]bool) []int {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(n int) bool { return !all[n] })
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return fmt.Sprintf("keepalive %s, hold %t, monitor %v, events %v, inputs %v, outputs %v, antennas %v",
		r.keepalive, r.hold, r.monitor, on(r.events), on(r.inputsOn), on(r.outputsOn), r.antennas)
}

// State is Saved with the specs.
func (r *Reader) State() (text string) {
	r.locked(func() { text = fmt.Sprintf(": %X %X", r.listROSpecs(), r.listAccessSpecs()) })
	return r.Saved() + text
}
