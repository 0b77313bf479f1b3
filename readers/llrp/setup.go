package llrp

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

const keepaliveInterval = 2 * time.Second

// takeover is what the driver found in the reader on connecting. Specs and reports outlast a connection.
type takeover struct {
	tookOver  bool     // the earlier specs are gone, so what the reader reports from here on is live
	leftovers []uint32 // the ids of the earlier ROSpecs, whose reads are stored ones whenever they come
	holding   bool     // the reader holds, or may hold, all reports and events until it is asked for them
	released  bool     // one of those has come
	cutShort  bool     // an ROSpec is left of a command, whose result may be among the held reports
	occupied  string   // why an examination must not scan, if it must not
}

func (d *driver) setUp() (device event.Device, err error) {
	if d.caps, err = d.getCapabilities(); err != nil {
		return device, err
	}
	if d.caps.Antennas == 0 {
		return device, errors.New("the reader's capabilities list no antenna")
	}
	current, configErr := d.getConfig(answerTimeout, wholeConfig)
	if err := d.Optional(configErr); err != nil {
		return device, err
	}
	device = describe(d.caps, current)
	if d.radio, err = planRadio(d.options, d.caps, current); err != nil {
		return device, readers.BadRequest.Errorf("%v", err)
	}
	if err := d.enableExtensions(); err != nil {
		return device, err
	}
	d.checkSetting(current)
	if !d.tookOver {
		d.holding = current.HoldsReports || configErr != nil && d.caps.HoldsReports
		if err := d.survey(); err != nil {
			return device, err
		}
	}
	if !d.Examining() {
		takeOver := d.takeOver
		if d.cutShort && !d.tookOver {
			takeOver = d.takeOverConcealed
		}
		if err := takeOver(); err != nil {
			return device, err
		}
	}
	d.tookOver, d.reports.read.roSpec = true, 0
	return device, d.Optional(d.pollPorts())
}

// enableExtensions holds for this connection only.
func (d *driver) enableExtensions() error {
	const reserved uint32 = 0
	if d.caps.Manufacturer != impinj {
		return nil
	}
	err := d.order(customMessage, impinj, impinjEnableExtensions, reserved)
	if err := d.Optional(err); err != nil {
		return err
	}
	d.noteExtensions(err)
	return nil
}

// survey finds out what an earlier client, or an earlier connection, has left in the reader.
func (d *driver) survey() error {
	var found []string
	for _, kind := range []specKind{roSpecs, accessSpecs} {
		specs, err := d.list(kind, answerTimeout)
		if err != nil {
			found = append(found, kind.name+"s that it would not list")
		}
		if err := d.Optional(err); err != nil {
			return err
		}
		for _, spec := range specs {
			found = append(found, fmt.Sprint(kind.name, " ", spec.id))
			if kind == roSpecs {
				d.leftovers = append(d.leftovers, spec.id)
				d.cutShort = d.cutShort || spec.timed
			}
		}
	}
	if !d.Examining() {
		if found != nil {
			d.Settings.Log.Info("deleting what an earlier connection left in the reader", "specs", strings.Join(found, ", "))
		}
		return nil
	}
	if d.holding {
		found = append(found, "the setting to hold reports")
	}
	if found == nil {
		d.Found(readers.Finding{Assumption: soleClient, Holds: true, Evidence: "the reader has no specs, and holds no reports"})
		return nil
	}
	d.occupied = fmt.Sprintf("the reader has %s, left by another program or a lost link. It was not made to scan, "+
		"since that could lose reads or disturb the other program. The agent publishes those reads and deletes the specs when it runs",
		strings.Join(found, " and "))
	d.Found(readers.Finding{Assumption: soleClient, Evidence: d.occupied})
	return nil
}

// takeOver collects what the reader has held or gathered, and only then deletes its specs.
func (d *driver) takeOver() error {
	if err := d.release(); err != nil {
		return err
	}
	for _, setting := range d.settings() {
		err := d.setConfig(setting.params)
		if err := d.Optional(err); err != nil {
			return err
		}
		if err != nil {
			d.Settings.Log.Warn("the reader does without "+setting.name, "error", err)
		}
	}
	// Once more, in case a reader starts to hold as soon as it is set to.
	if err := d.release(); err != nil {
		return err
	}
	if d.leftovers != nil && !d.tookOver {
		// An ROSpec that reports only at its end has gathered reads. They come before the ping's answer.
		if err := errors.Join(d.tell(getReport), d.Ping()); err != nil {
			return err
		}
	}
	d.hasROSpec, d.hasAccessSpec = true, true
	return d.clear()
}

// takeOverConcealed keeps the held reports out of the trace, since a command's result may be a tag's passwords.
func (d *driver) takeOverConcealed() error {
	return d.Concealed(func() error {
		if err := d.takeOver(); err != nil || !d.holding {
			return err
		}
		if err := d.Optional(d.await(pollTimeout, func() bool { return d.released })); err != nil {
			return err
		}
		return d.Ping() // its answer comes behind the last of them
	})
}

func (d *driver) release() error {
	if !d.caps.HoldsReports && !d.holding {
		return nil
	}
	return d.tell(enableEvents)
}

type setting struct {
	name   string
	params []byte
}

// settings are sent one by one, so that a reader that refuses one still takes the others.
func (d *driver) settings() []setting {
	const inputEvents, roSpecEvents, bufferWarnings, exceptions, antennaEvents uint16 = 1, 2, 3, 4, 8
	const stateIsIgnored uint8 = 0
	wanted := []uint16{roSpecEvents, exceptions, antennaEvents}
	if d.caps.Inputs > 0 {
		wanted = append(wanted, inputEvents)
	}
	if d.caps.warnsOfFill {
		wanted = append(wanted, bufferWarnings)
	}
	var events, inputs []byte
	for _, kind := range wanted {
		events = append(events, param(pEventNotificationState, kind, flag(true))...)
	}
	for port := 1; port <= d.caps.Inputs; port++ {
		inputs = append(inputs, param(pGPIState, uint16(port), flag(true), stateIsIgnored)...)
	}
	return slices.DeleteFunc([]setting{
		{"keepalives", keepaliveSpec(keepaliveInterval)},
		{"events", param(pEventNotificationSpec, events)},
		{"inputs", inputs},
		{"holding reports", d.holdSpec(d.HoldReports)},
	}, func(s setting) bool { return s.params == nil })
}

// keepaliveSpec turns keepalives off with an interval of 0.
func keepaliveSpec(interval time.Duration) []byte {
	return param(pKeepaliveSpec, interval > 0, uint32(interval.Milliseconds()))
}

// holdSpec is nil for a reader that cannot hold reports.
func (d *driver) holdSpec(on bool) []byte {
	if !d.caps.HoldsReports {
		return nil
	}
	return param(pEventsAndReports, flag(on))
}
