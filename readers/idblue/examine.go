package idblue

import (
	"errors"
	"fmt"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

var (
	stopsInTime  = &readers.Assumption{Text: "The reader ends a scan within stop_timeout.", Key: "stop_timeout"}
	channelLasts = &readers.Assumption{
		Text: "Heartbeats that queue behind a scan keep the channel open until the next check.", Key: "check_interval",
	}
	entriesFromZero = &readers.Assumption{Text: "Stored scans are numbered from 0.", Key: "collect_stored"}
	startsAtOnce    = &readers.Assumption{Text: "The reader answers the request to scan at once, and then scans.", Key: "inventory"}
	uidForm         = &readers.Assumption{Text: "A tag's UID has 8 bytes and starts with E0."}

	assumptions = []*readers.Assumption{stopsInTime, channelLasts, entriesFromZero, startsAtOnce, uidForm}
)

const (
	trialScan   = 4 * time.Second  // a second longer than the channel lasts without a command
	longestStop = 20 * time.Second // that stop_timeout allows
	shortCheck  = 2 * time.Second
)

// Examine tries the assumptions that reading a tag would not show.
func (d *driver) Examine() error {
	if d.Settings.Options.(*options).CollectStored {
		if err := d.Optional(d.examineEntries()); err != nil {
			return err
		}
	}
	if err := d.Optional(d.examineScan()); err != nil {
		return err
	}
	return d.giveBack()
}

func (d *driver) examineEntries() error {
	stored, err := call[entryCount](d, getEntryCount)
	if err != nil || stored.Count == 0 {
		return err
	}
	_, err = d.entry(entryIndex{0})
	switch {
	case err == nil:
		d.Confirm(entriesFromZero, "entry 0 of %d was read", stored.Count)
	case readers.AsError(err).Code == readers.OutOfRange:
		d.Contradict(entriesFromZero, "collect_stored = false", "the reader counts %d, and has no entry 0", stored.Count)
	}
	return err
}

// examineScan scans for a few seconds, and looks at how the scan ends. The rest of the examination
// runs with the settings that it advises.
func (d *driver) examineScan() error {
	if err := d.startScan(); err != nil {
		if d.busy && d.Settings.Inventory && d.Optional(err) == nil {
			d.Contradict(startsAtOnce, "inventory = false", "the request failed: %v", err)
			d.Settings.Inventory = false
		}
		return err
	}
	d.Confirm(startsAtOnce, "the request was answered")
	length := min(trialScan, d.CheckInterval)
	if err := d.Sleep(length); err != nil {
		return err
	}
	began := time.Now()
	stopped, err := d.stopOrReopen()
	switch took := time.Since(began); {
	case err != nil:
		return err
	case !stopped:
		d.CheckInterval = shortCheck
		d.Contradict(channelLasts, fmt.Sprintf("check_interval = %q", shortCheck),
			"the channel was closed after a scan of %s", length)
		return nil
	case took > d.StopTimeout:
		d.StopTimeout = min(took.Round(time.Second)+2*time.Second, longestStop)
		d.Contradict(stopsInTime, fmt.Sprintf("stop_timeout = %q", d.StopTimeout), "it took %s", took.Round(time.Millisecond))
	default:
		d.Confirm(stopsInTime, "it took %s", took.Round(time.Millisecond))
	}
	d.Confirm(channelLasts, "the channel was open after a scan of %s", length)
	return nil
}

// stopOrReopen ends a scan. If no answer comes, it enables the channel: a reader that answers
// that, and not the stop before it, had closed the channel.
func (d *driver) stopOrReopen() (stopped bool, err error) {
	x, began := &exchange{code: setScanning}, time.Now()
	d.asked, d.scanning = x, false
	defer func() { d.asked = nil }()
	if err := d.send(stopScanning); err != nil {
		return false, err
	}
	if err := d.Await(d.StopTimeout, x.answered); !errors.Is(err, readers.ErrTimeout) {
		return x.answered(), err
	}
	if err := d.send(enableRequest); err != nil {
		return false, err
	}
	err = d.Await(longestStop, func() bool { return x.answered() || d.enabledAt.After(began) })
	return x.answered(), err
}
