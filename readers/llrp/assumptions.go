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
	clockIsSet        = &readers.Assumption{Text: "The reader has a UTC clock, and it is set."}
	impinjExtends     = &readers.Assumption{Text: "An Impinj reader has Impinj's extensions."}
)

// longestSession1Silence is how long a tag that was read in session 1 may stay silent.
const longestSession1Silence = 5 * time.Second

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

// noteExtensions takes the outcome of a request that needs Impinj's extensions.
func (d *driver) noteExtensions(err error) {
	d.extended = err == nil
	f := readers.Finding{Assumption: impinjExtends, Holds: d.extended, Evidence: "the reader enabled them"}
	if err != nil {
		f.Evidence = fmt.Sprintf("without Impinj's extensions there is no temperature, and RSSI is in whole dBm: %v", err)
	}
	d.note(f)
}

// checkSetting compares the reader with the config keys.
func (d *driver) checkSetting(current config) {
	d.note(d.clockFinding())
	if f, known := d.antennaFinding(current); known {
		d.note(f)
	}
	if d.Settings.Refresh > 0 {
		d.note(d.sessionFinding())
	}
}

func (d *driver) clockFinding() readers.Finding {
	f := readers.Finding{Assumption: clockIsSet}
	switch at := d.greeting.at; {
	case !d.caps.Clock:
		f.Evidence = "the reader has no clock, so its events have no device_time"
	case at.IsZero():
		f.Evidence = "the reader's clock is not set, so its events have no device_time: give it an NTP server"
	default:
		f.Holds, f.Evidence = true, "its clock showed "+at.UTC().Format("2006-01-02 15:04:05 UTC")
	}
	return f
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
	switch {
	case d.Session == nil || *d.Session == repeatingSession:
		f.Evidence = "session 0 is used"
	case d.extended:
		f.Evidence = "the reader searches in dual target mode"
	case *d.Session == 1 && 3*d.Settings.Refresh > longestSession1Silence:
		f.Evidence = "depart_after is longer than a tag is silent in session 1"
	default:
		f.Holds, f.Setting = false, "session = 0"
		f.Evidence = fmt.Sprintf("in session %d a tag falls silent after a read, so it departs while it is still there", *d.Session)
	}
	return f
}

// checkTID is for examinations only, since it would log every read.
func (d *driver) checkTID(result opResult) {
	switch f := result.failure(); {
	case result.opSpec != tidOpSpec:
	case result.code == 0:
		d.Found(readers.Finding{Assumption: tidLength, Holds: true, Evidence: fmt.Sprintf("a tag gave %d words", len(result.data)/2)})
	case (f == tagError || f == overrun) && d.TIDWords > 2:
		evidence := fmt.Sprintf("a tag refused to give %d words", d.TIDWords)
		d.Found(readers.Finding{Assumption: tidLength, Evidence: evidence, Setting: "tid_words = 2"})
	}
}
