package baracoda

import (
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// captureCommands are those of section 2.3 about what is captured, and how it is stored and sent.
var captureCommands = []readers.Command{
	portable.StartInventory("E4"),
	portable.StopInventory("E4"),
	get[scanMode](opGetScanMode, "get_scan_mode", "Tell what starts a scan."),
	portable.Order("set_scan_mode", readers.Write, "E4",
		"Choose what starts a scan while continuous inventory is off.",
		setAsOwn[scanMode](readers.Scanning, opSetScanMode)).That(readers.Reopens),
	set[trigger](opTrigger, "trigger", readers.Control, "Scan as if the trigger were pressed."),
	portable.Order("lock_capture", readers.Control, "50", "Lock or unlock the scan engine and the RFID board.",
		(*driver).lockCapture),
	get[captureMode](opCaptureMode, "get_capture_mode", "Tell whether barcodes, tags or both are read."),
	set[captureMode](opCaptureMode, "set_capture_mode", readers.Write, "Read barcodes, tags or both.").That(readers.Reopens),
	get[duplicates](opDuplicates, "get_duplicate_suppression", "Tell what happens when a capture equals the last."),
	portable.Order("set_duplicate_suppression", readers.Write, "D2",
		"Choose what happens when a capture equals the last.",
		setAsOwn[duplicates](duplicatesSetting, opDuplicates)).That(readers.Reopens),
	get[allowedLength](opAllowedLength, "get_allowed_length", "Read the one length that captures may have."),
	set[allowedLength](opAllowedLength, "set_allowed_length", readers.Write, "Accept only captures of one length."),
	get[version](opGetCaptureVersion, "get_capture_version", "Tell which scan engine is fitted."),

	get[frameFormat](opGetFrameFormat, "get_frame_format", "Tell how captures are framed."),
	portable.Order("set_frame_format", readers.Write, "48",
		"Change how captures are framed, until the next connection.", (*driver).setFormat).That(readers.Reopens),
	get[retransmission](opGetRetransmission, "get_retransmission", "Tell how a capture is repeated until its ACK."),
	set[retransmission](opSetRetransmission, "set_retransmission", readers.Write,
		"Choose how a capture is repeated until its ACK."),
	get[operatingMode](opGetOperatingMode, "get_operating_mode", "Tell whether captures are sent at once or stored."),
	portable.Order("set_operating_mode", readers.Write, "64",
		"Have captures sent at once or stored. This erases the stored ones, so they are published first.",
		(*driver).setOperatingMode),

	get[storedCount](opCountStored, "count_stored", "Count the stored captures."),
	readers.Declare("upload_stored", readers.Control, "CA CE-00 CE-01 CE-02 CE-04",
		"Start to publish the stored captures now. They are erased once they are safe on disk.",
		(*driver).uploadStored),
	set[restoreBatch](opRestoreBatch, "restore_batch", readers.Write,
		"Bring back the last batch, which is then published again."),
	portable.Action("erase_stored", readers.Destructive, "FC",
		"Erase the stored captures without publishing them.",
		func(d *driver) error { return d.erase(opEraseStored) }),

	get[dataSwitches](opDataFormat, "get_data_format", "Tell whether the data prefix and suffix are added."),
	setLayout[newDataSwitches](opDataFormat, "set_data_format", "Turn the data prefix and suffix on or off."),
	get[affix](opDataPrefix, "get_data_prefix", "Read the outer prefix."),
	setLayout[affix](opDataPrefix, "set_data_prefix", "Set the outer prefix."),
	get[affix](opDataSuffix, "get_data_suffix", "Read the outer suffix."),
	setLayout[affix](opDataSuffix, "set_data_suffix", "Set the outer suffix."),
	get[captureSwitches](opGetCaptureFormat, "get_capture_format",
		"Tell whether the timestamp and the capture prefix and suffix are added."),
	setLayout[newCaptureSwitches](opSetCaptureFormat, "set_capture_format",
		"Turn the timestamp and the capture prefix and suffix on or off."),
	get[affix](opGetCapturePrefix, "get_capture_prefix", "Read the inner prefix."),
	setLayout[affix](opSetCapturePrefix, "set_capture_prefix", "Set the inner prefix."),
	get[affix](opGetCaptureSuffix, "get_capture_suffix", "Read the inner suffix."),
	setLayout[affix](opSetCaptureSuffix, "set_capture_suffix", "Set the inner suffix."),
	set[enabled](opSetAIMIdentifier, "set_aim_identifier", readers.Write, "Have each barcode's symbology reported."),
}

func setLayout[A any](c code, name, summary string) readers.Command {
	return set[A](c, name, readers.Write, summary).That(readers.Reopens)
}

type (
	scanMode struct {
		Mode    string `json:"mode" enum:"trigger,smart_autoscan,disabled,autoscan,aiming_trigger"`
		AimingS *uint8 `json:"aiming_s,omitempty" doc:"How long aiming_trigger aims."`
	}
	trigger struct {
		TimeoutS *uint8 `json:"timeout_s" range:"1..255" doc:"The scanner's default is 5."`
	}
	captureLock struct {
		Locked bool `json:"locked"`
	}
	captureMode struct {
		Mode       string `json:"mode" enum:"both,barcodes,tags" wire:"bits=6-0"`
		NatureByte bool   `json:"nature_byte" default:"false" wire:"bit=7" doc:"Each capture says whether it is a barcode or a tag."`
	}
	duplicates struct {
		Mode string `json:"mode" enum:"off,signal_error,ignore"`
	}
	allowedLength struct {
		Length uint16 `json:"length" doc:"0 allows any."`
	}
	frameFormat struct {
		Format string `json:"format" enum:"framed,ack,raw" doc:"Any but ack can lose captures, and needs the destructive level."`
	}
	retransmission struct {
		Attempts uint8  `json:"attempts" range:"1..255" doc:"255 is for ever. Fewer can lose captures, and needs the destructive level."`
		DelayMS  tenths `json:"delay_ms" range:"100..25500" wire:"1" doc:"In steps of 100."`
	}
	operatingMode struct {
		Mode    string `json:"mode" enum:"real_time,batch" wire:"bit=0"`
		Limited bool   `json:"limited" default:"false" wire:"bit=7" doc:"In real time, keep no captures while disconnected. Needs the destructive level."`
	}
	newOperatingMode struct {
		operatingMode
		AckBeep *bool `json:"ack_beep" doc:"In real time, beep at each ACK."`
	}
	restoreBatch struct {
		Upload bool `json:"upload" default:"true" doc:"Offer it at once."`
	}
	affix struct {
		Text verbatim `json:"text" len:"0..32" wire:"count"`
	}
	dataSwitches struct {
		Prefix bool `json:"prefix" wire:"bit=1"`
		Suffix bool `json:"suffix" wire:"bit=0"`
	}
	newDataSwitches struct {
		Prefix *bool `json:"prefix"`
		Suffix *bool `json:"suffix"`
	}
	captureSwitches struct {
		Timestamp bool `json:"timestamp" wire:"bit=2"`
		Prefix    bool `json:"prefix" wire:"bit=1"`
		Suffix    bool `json:"suffix" wire:"bit=0"`
	}
	newCaptureSwitches struct {
		Timestamp *bool `json:"timestamp"`
		Prefix    *bool `json:"prefix"`
		Suffix    *bool `json:"suffix"`
	}
)

// unlimited is the count or time that means no limit.
const unlimited = 0xFF

// verbatim is text that keeps its trailing zero bytes.
type verbatim string

func (v *verbatim) UnmarshalBinary(b []byte) error {
	*v = verbatim(b)
	return nil
}

func (m scanMode) Check() error {
	if m.AimingS != nil && m.Mode != "aiming_trigger" {
		return readers.BadRequest.Errorf("aiming_s: is only for the mode aiming_trigger")
	}
	return nil
}

func (f frameFormat) Level() readers.Level    { return destructiveIf(f.Format != "ack") }
func (r retransmission) Level() readers.Level { return destructiveIf(r.Attempts != unlimited) }
func (m operatingMode) Level() readers.Level  { return destructiveIf(m.Limited) }

func destructiveIf(loses bool) readers.Level {
	if loses {
		return readers.Destructive
	}
	return readers.None
}

func (m newOperatingMode) Check() error {
	if m.Mode == "batch" && (m.Limited || m.AckBeep != nil) {
		return readers.BadRequest.Errorf("mode: must be real_time for limited and ack_beep")
	}
	return nil
}

func (m newOperatingMode) AppendBinary(b []byte) ([]byte, error) {
	mode := wire.Marshal(m.operatingMode)[0]
	switch {
	case m.AckBeep == nil:
	case *m.AckBeep:
		mode |= 1 << 6
	default:
		mode |= 1 << 5
	}
	return append(b, mode), nil
}

func (s newDataSwitches) AppendBinary(b []byte) ([]byte, error) {
	return append(b, selection(4, s.Suffix, s.Prefix)), nil
}

func (s newCaptureSwitches) AppendBinary(b []byte) ([]byte, error) {
	return append(b, selection(5, s.Suffix, s.Prefix, s.Timestamp)), nil
}
