package llrp

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// takeover is what the driver found in the reader on connecting. Specs and reports outlast a connection.
type takeover struct {
	began     bool     // the reader may have been changed, so Close follows
	tookOver  bool     // the earlier specs are gone, so what the reader reports from here on is live
	leftovers []uint32 // the ids of the earlier ROSpecs, whose reads are stored ones whenever they come
	holding   bool     // the reader holds, or may hold, all reports and events until it is asked for them
	released  bool     // one of those has come
	cutShort  bool     // an ROSpec is left of a command, whose result may be among the held reports
	occupied  string   // why a visit must not scan, if it must not
}

func (d *driver) setUp() (event.Device, error) {
	if err := d.inspect(); err != nil {
		return event.Device{}, err
	}
	device := describe(d.caps, d.found)
	if err := cmp.Or(d.restoreRadio(), d.checkExtensions(d.extensions), checkSearchMode(d.options)); err != nil {
		return device, readers.BadRequest.Errorf("%v", err)
	}
	d.checkSetting()
	if !d.tookOver {
		if err := d.survey(); err != nil {
			return device, err
		}
	}
	var err error
	switch {
	case d.Settings.Visit: // it borrows nothing, and what an earlier run has borrowed may be what holds the reports
		d.IgnoreLoans()
	case d.cutShort && !d.tookOver:
		err = d.takeOverConcealed(device)
	default:
		err = d.takeOver(device)
	}
	if err != nil {
		return device, err
	}
	d.tookOver, d.reports.read.roSpec = true, 0
	d.publishAntennas(event.Time{})
	return device, d.Optional(d.poll())
}

// inspect asks what the reader can do and how it is set.
func (d *driver) inspect() (err error) {
	if d.caps, err = d.getCapabilities(); err != nil {
		return err
	}
	if d.caps.Antennas == 0 {
		return errors.New("the reader's capabilities list no antenna")
	}
	if err := d.enableExtensions(); err != nil {
		return err
	}
	asked := time.Now()
	d.found, err = d.withoutLinkMonitor(func() (config, error) { return d.getConfig(antennaTimeout, wholeConfig) })
	d.settings = d.settingsIn(d.found)
	d.learnAntennas(d.found, asked)
	d.learnInputs(d.found, asked)
	// An Impinj tells of every change, and testing its antennas can keep it from all else for seconds (Octane 3.1.9).
	d.pollsAntennas = d.caps.maker() != impinj && time.Since(asked) < pollTimeout/2
	if !d.tookOver {
		d.holding = d.found.HoldsReports || err != nil && d.caps.HoldsReports
	}
	return d.Optional(err)
}

func (d *driver) enableExtensions() error {
	switch d.caps.maker() {
	case impinj:
		err := d.enableImpinj()
		if gone := d.Optional(err); gone != nil {
			return gone
		}
		d.noteExtensions(err)
	case zebra:
		d.extensions = zebra
	}
	return nil
}

// checkExtensions refuses a key that needs other extensions than a maker's, or than none.
func (d *driver) checkExtensions(maker uint32) error {
	for _, k := range []struct {
		key, needs string
		lacking    bool
	}{
		{"search_mode", "Impinj's", d.SearchMode != "" && maker != impinj},
		{"fast_id", "Impinj's", d.FastID && maker != impinj},
		{"doppler", "Impinj's", d.Doppler && maker != impinj},
		{"channels_khz", "just one channel, or else Impinj's", len(d.Channels) > 1 && maker != impinj},
		{"phase", "Impinj's or Zebra's", d.Phase && maker == 0},
	} {
		if k.lacking {
			return fmt.Errorf("%s: needs %s extensions, which this reader (%s) does not offer", k.key, k.needs, d.caps.Model)
		}
	}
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
			if d.Settings.Visit && spec.id == d.memory.lastSpecID { // the visit's own, from before a lost link
				d.hasROSpec, d.hasAccessSpec = true, true
				continue
			}
			found = append(found, fmt.Sprint(kind.name, " ", spec.id))
			if kind == roSpecs {
				d.leftovers = append(d.leftovers, spec.id)
				d.cutShort = d.cutShort || spec.timed
			}
		}
	}
	if d.Settings.Visit {
		d.noteOccupation(found)
	} else if found != nil {
		d.Settings.Log.Info("deleting what an earlier connection left in the reader", "specs", strings.Join(found, ", "))
	}
	return nil
}

// noteOccupation keeps a visit from scanning with a reader in which something was found.
func (d *driver) noteOccupation(found []string) {
	if d.holding {
		found = append(found, "the setting to hold reports")
	}
	if found == nil {
		d.Confirm(soleClient, "the reader has no specs, and holds no reports")
		return
	}
	d.hasROSpec, d.hasAccessSpec = false, false
	d.occupied = fmt.Sprintf("the reader has %s, left by another program or a lost link. It was not made to scan, "+
		"since that could lose reads or disturb the other program. The agent publishes those reads and deletes the specs when it runs",
		strings.Join(found, " and "))
	d.Found(readers.Finding{Assumption: soleClient, Evidence: d.occupied})
	d.Settings.Log.Warn(d.occupied)
}

// takeOver collects what the reader has held or gathered, and only then deletes its specs.
func (d *driver) takeOver(device event.Device) error {
	if err := d.release(); err != nil {
		return err
	}
	d.Identified(device) // no sooner, since a set-up that fails from here on turns the holding off
	d.began, d.hasROSpec, d.hasAccessSpec = true, true, true
	if err := d.borrowSettings(); err != nil {
		return err
	}
	// Once more, in case a reader starts to hold as soon as it is set to.
	if err := d.release(); err != nil {
		return err
	}
	if d.leftovers != nil && !d.tookOver {
		// An ROSpec that reports only at its end has gathered reads.
		if err := cmp.Or(d.tell(getReport), d.awaitReports()); err != nil {
			return err
		}
	}
	return d.clear()
}

// awaitReports returns when the reports that the reader has begun to send are here.
func (d *driver) awaitReports() error {
	if err := d.Ping(); err != nil {
		return err
	}
	return d.Sleep(reportLag)
}

// takeOverConcealed keeps the held reports out of the trace, since a command's result may be a tag's passwords.
func (d *driver) takeOverConcealed(device event.Device) error {
	return d.Concealed(func() error {
		if err := d.takeOver(device); err != nil || !d.holding {
			return err
		}
		if err := d.Optional(d.await(pollTimeout, func() bool { return d.released })); err != nil {
			return err
		}
		return d.awaitReports()
	})
}

func (d *driver) release() error {
	if !d.caps.HoldsReports && !d.holding {
		return nil
	}
	return d.tell(enableEvents)
}
