package rfe

import (
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

const (
	heartbeatInterval = 2 * time.Second
	defaultIntervalMS = uint16(heartbeatInterval / time.Millisecond)
	missedHeartbeats  = 3               // after which the reader is taken to have restarted
	doubtAfter        = 5 * time.Second // without a sign that the reader scans
)

// scan is what is known about the cyclic inventory.
type scan struct {
	startedAt time.Time
	sureAt    time.Time // when the reader was last known to scan
	active    bool      // a read or a heartbeat has shown it to scan since the last Tend
	idle      bool      // it has said that it does not
	beats     int       // heartbeats since it started
}

func (d *driver) SetInventory(on bool) error {
	err := d.order(inventoryCyclic, on)
	if refused(err) { // perhaps because it is so already
		now, failure := fetch[state](d, getState)
		if failure == nil && (now.State == "scanning") == on {
			err = nil
		} else if gone := d.Optional(failure); gone != nil {
			return gone
		}
	}
	if err == nil {
		d.scan = scan{startedAt: time.Now(), sureAt: time.Now()}
	}
	return err
}

// watchScan keeps the cyclic inventory running, and returns how long until it has to look again.
func (d *driver) watchScan() (time.Duration, error) {
	if d.scan.active {
		d.scan.active, d.scan.sureAt = false, time.Now()
	}
	if !d.scan.idle && time.Since(d.scan.sureAt) >= doubtAfter {
		return 0, d.checkScan()
	}
	if d.scan.idle {
		d.examineEcho(false)
		if d.HasPresets() {
			return 0, d.scanAgain()
		}
		d.Restarted() // nothing else may tell of a restart
		return 0, nil
	}
	wait := doubtAfter - time.Since(d.scan.sureAt)
	// A reader that reports each tag once per inventory reports them all again when it starts anew.
	if refresh := d.Settings.Refresh; d.reportsOnce && refresh > 0 {
		if time.Since(d.scan.startedAt) >= refresh {
			return 0, d.startAnew()
		}
		wait = min(wait, refresh-time.Since(d.scan.startedAt))
	}
	return wait, nil
}

// checkScan asks a reader whether it scans. One that will not say is started again in any case.
func (d *driver) checkScan() error {
	answered, err := d.try(getState, func() error {
		answer, err := d.ask(getState, nil)
		if err != nil {
			return err
		}
		if !d.noteState(answer) {
			return readers.Unsupported.Errorf("the reader does not tell its state")
		}
		return nil
	})
	if answered || err != nil {
		return err
	}
	return d.scanAgain()
}

func (d *driver) startAnew() error {
	if err := d.Optional(d.SetInventory(false)); err != nil {
		return err
	}
	d.scan.active, d.scan.sureAt = false, time.Time{} // so that a failed start is tried again
	return d.SetInventory(true)
}

// noteState returns false if the payload holds no state.
func (d *driver) noteState(payload []byte) bool {
	s, _ := wire.Unmarshal[state](payload)
	switch s.State {
	case "idle", "rebooting":
		d.scan.idle = true
		if d.Settings.Inventory {
			d.Wake()
		}
	case "scanning", "reading", "writing":
		d.scan.active = true
	default:
		return false
	}
	return true
}

// heartbeatModes are the modes to try for each value of the key. Those that carry the state came with later firmware.
var heartbeatModes = map[string][]string{"on": {"state", "on"}, "duplex": {"duplex_state", "duplex"}, "off": {"off"}}

func (d *driver) startHeartbeat() (err error) {
	for _, mode := range heartbeatModes[d.Heartbeat] {
		err = d.setHeartbeat(heartbeat{mode, defaultIntervalMS})
		if !refused(err) {
			break
		}
	}
	return err
}

// heartbeatsMissed returns -1 until the first has come, since a reader may agree to send them and not do so.
func (d *driver) heartbeatsMissed() int {
	if d.heartbeatAt.IsZero() {
		return -1
	}
	return int(time.Since(d.heartbeatAt) / (time.Duration(d.heartbeat.IntervalMS) * time.Millisecond))
}

func (d *driver) duplex() bool { return strings.HasPrefix(d.heartbeat.Mode, "duplex") }

func (d *driver) onHeartbeat(payload []byte) {
	if d.heartbeat.Mode != "off" {
		d.heartbeatAt = time.Now()
	}
	if d.duplex() {
		_ = d.Send(encode(heartbeatSignal, payload)) // a failed link ends the conversation by itself
	}
	if len(payload) > 1 {
		d.noteState(payload[1:])
	}
	d.scan.beats++
	if d.scan.beats > 2 && d.scan.active && !d.scan.idle {
		d.examineEcho(true)
	}
}
