package llrp

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

var (
	soleClient        = &readers.Assumption{Text: "No other program relies on specs or reports that it has left in the reader."}
	antennasConnected = &readers.Assumption{Text: "Every antenna in use is connected.", Key: "use_antennas"}
	tagsRepeat        = &readers.Assumption{Text: "With presence on, a tag that stays is read again and again.", Key: "session"}
	tidLength         = &readers.Assumption{Text: "With read_tid, every tag's TID has at least tid_words words.", Key: "tid_words"}
	clockIsRight      = &readers.Assumption{Text: "If the reader has a clock, it agrees with the agent's."}
	makerExtends      = &readers.Assumption{Text: "An Impinj or a Zebra reader has its maker's extensions."}
)

const (
	longestSession1Silence = 5 * time.Second // of a tag that was read in that session
	clockTolerance         = 5 * time.Second
)

// note tells an examiner of a finding, and the log of one that contradicts its assumption.
func (d *driver) note(f readers.Finding) {
	d.Found(f)
	switch {
	case f.Holds:
	case f.Setting == "":
		d.Settings.Log.Info(f.Evidence)
	default:
		d.Settings.Log.Warn(f.Evidence, "set", f.Setting)
	}
}

// noteExtensions takes the outcome of a request that needs the maker's extensions.
func (d *driver) noteExtensions(err error) {
	if err == nil {
		d.extensions = d.caps.maker()
		d.Confirm(makerExtends, "the reader enabled them")
		return
	}
	d.extensions = 0
	loss := "without Impinj's extensions there is no temperature or link monitor, and RSSI is in whole dBm"
	if d.caps.maker() == zebra {
		loss = "without Zebra's extensions the reader stays for a second on each antenna"
	}
	d.note(readers.Finding{Assumption: makerExtends, Evidence: fmt.Sprintf("%s: %v", loss, err)})
}

// checkSetting compares the reader with the config keys.
func (d *driver) checkSetting() {
	d.checkClock()
	if f, known := d.antennaFinding(d.found); known {
		d.note(f)
	}
	if d.Settings.Refresh > 0 {
		d.note(d.sessionFinding())
	}
}

// checkClock reports the offset, and logs when that becomes large and when it no longer is.
func (d *driver) checkClock() {
	ahead := d.clock.ahead()
	f := readers.Finding{Assumption: clockIsRight, Holds: ahead.Abs() <= clockTolerance}
	switch d.clock.latest {
	case unsetClock:
		f.Evidence = "the reader's clock is not set, so device_time is worked out from the agent's: give the reader an NTP server"
	case setClock:
		direction := "ahead of"
		if ahead < 0 {
			direction = "behind"
		}
		f.Evidence = fmt.Sprintf("the reader's clock is %s %s the agent's", ahead.Abs().Round(10*time.Millisecond), direction)
		if !f.Holds {
			f.Evidence += ", and so is device_time: give both an NTP server"
		}
	default:
		d.Confirm(clockIsRight, "the reader has no clock, so device_time is worked out from its uptime")
		return
	}
	d.ClockOffset(ahead)
	d.Found(f)
	switch {
	case !f.Holds && !d.clockIsOff:
		d.Settings.Log.Warn(f.Evidence)
	case f.Holds && d.clockIsOff:
		d.Settings.Log.Info(f.Evidence)
	}
	d.clockIsOff = !f.Holds
}

func (d *driver) antennaFinding(current config) (f readers.Finding, known bool) {
	var connected, empty []string
	for _, id := range d.radio.antennas {
		switch state := current.antenna(id).Connected; {
		case state == nil:
			return f, false
		case *state:
			connected = append(connected, strconv.Itoa(id))
		default:
			empty = append(empty, strconv.Itoa(id))
		}
	}
	f = readers.Finding{Assumption: antennasConnected, Holds: empty == nil, Evidence: "connected: " + strings.Join(connected, ", ")}
	if empty != nil {
		f.Evidence = "the reader detects no antenna on port " + strings.Join(empty, ", ")
		if connected != nil {
			f.Setting = "use_antennas = [" + strings.Join(connected, ", ") + "]"
		}
	}
	return f, true
}

func (d *driver) sessionFinding() readers.Finding {
	f := readers.Finding{Assumption: tagsRepeat, Holds: true}
	switch session, searchMode := d.singulation(); {
	case searchMode == tagFocus:
		f.Holds, f.Setting = false, `depart_after = "0s"`
		f.Evidence = "with tag_focus a tag falls silent after a read, so it departs while it is still there"
	case *session == repeatingSession:
		f.Evidence = "session 0 is used"
	case d.extensions == impinj && searchMode != singleTarget:
		f.Evidence = "the reader searches in dual target mode"
	case *session == 1 && 3*d.Settings.Refresh > longestSession1Silence:
		f.Evidence = "depart_after is longer than a tag is silent in session 1"
	default:
		f.Holds, f.Setting = false, "session = 0"
		f.Evidence = fmt.Sprintf("in session %d a tag falls silent after a read, so it departs while it is still there", *session)
	}
	return f
}

// checkTID tells of the first TID that is long enough, and of the first that is not.
func (d *driver) checkTID(result opResult) {
	switch {
	case result.opSpec != tidOpSpec:
	case result.code == 0 && !d.sawTID:
		d.sawTID = true
		d.Confirm(tidLength, "a tag gave %d words", len(result.data)/2)
	case result.code != 0 && !d.sawShortTID && d.TIDWords > 2 && (result.failure() == tagError || result.failure() == overrun):
		d.sawShortTID = true
		d.Contradict(tidLength, "tid_words = 2", "a tag refused to give %d words", d.TIDWords)
	}
}
