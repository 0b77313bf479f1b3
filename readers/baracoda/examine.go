package baracoda

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

var (
	sequencePlace = &readers.Assumption{
		Text: "A frame's sequence number is where sequence_byte says: first in the payload, by default.", Key: "sequence_byte",
	}
	takesACK       = &readers.Assumption{Text: "The scanner takes an ACK that has the number of its frame.", Key: "frame_format"}
	hasLock        = &readers.Assumption{Text: "Capture can be locked while stored captures are erased.", Key: "erase_unlocked"}
	binaryClock    = &readers.Assumption{Text: "The clock's six bytes are binary numbers.", Key: "sync_clock"}
	aimLength      = &readers.Assumption{Text: "An AIM identifier has three bytes, unless short_aim is set.", Key: "short_aim"}
	sendsSeparator = &readers.Assumption{Text: "The group separators of a GS1-128 barcode are sent as the byte 1D."}
	readableIDs    = &readers.Assumption{Text: "A tag's id comes as hex digits, or as the bytes of an ISO 15693 or 14443-A id."}

	assumptions = []*readers.Assumption{sequencePlace, takesACK, hasLock, binaryClock, aimLength, sendsSeparator, readableIDs}
)

const (
	searchPause    = 1500 * time.Millisecond // without an exchange, so that a search holds up no row of commands
	ean13Digits    = 13
	groupSeparator = "\x1D"
)

// lookForTag stands in for autoscan during a visit. It changes no setting, and stores no capture.
func (d *driver) lookForTag() (time.Duration, error) {
	if time.Since(d.askedAt) < searchPause || !d.Settings.Inventory {
		return searchPause, nil
	}
	reads, err := d.find(search{TimeoutS: 3})
	for _, read := range reads {
		d.Emit(read)
	}
	return searchPause, d.Optional(err)
}

func (d *driver) Examine() error {
	return d.optional(d.examineNumbering, d.examineLock, d.examineClock, d.examineSeparator)
}

// capturesWait reports whether an ACK might release a capture.
func (d *driver) capturesWait() bool { return d.backlog+len(d.held)+len(d.unacked) > 0 }

// examineNumbering asks for the version in a numbered frame, which shows how numbered captures will look.
// It leaves that to examineCapture while captures wait.
func (d *driver) examineNumbering() error {
	usesACK := d.FrameFormat == "ack" || d.FrameFormat == "keep" && d.format == "ack"
	if !usesACK || d.capturesWait() {
		return nil
	}
	product, err := d.ask(opGetVersion, nil)
	if err != nil {
		return err
	}
	const numberedRequest = byte(opGetVersion) | 1
	frame, _, err := d.roundTrip(encode(numberedRequest, d.number(nil)), answerTimeout)
	if refused(err) { // a SYN has told us the number
		frame, _, err = d.roundTrip(encode(numberedRequest, d.number(nil)), answerTimeout)
	}
	if err != nil || frame[0]&1 == 0 { // an answer need not ask for an ACK (manual 1.2), and then shows nothing
		return err
	}
	payload := frame[headerSize:]
	first, last := bytes.HasSuffix(payload, product), bytes.HasPrefix(payload, product)
	if len(payload) != len(product)+1 || first == last {
		d.Contradict(takesACK, `frame_format = "framed"`, "no sequence number was found in the frame %X", frame)
		return nil
	}
	d.foundSequence(last)
	return d.examineACK(frame)
}

// examineACK acknowledges a numbered answer, and waits to see whether the scanner repeats it.
func (d *driver) examineACK(frame []byte) error {
	sequence, _ := d.stream.unpack(frame)
	if d.capturesWait() {
		return nil
	}
	d.acknowledge(sequence)
	repeats, err := call[retransmission](d, opGetRetransmission)
	delay := time.Duration(repeats.DelayMS) * time.Millisecond
	if err != nil || delay > answerTimeout {
		return err
	}
	d.stream.expect(frame)
	_, err = d.awaitAnswer(frame[0], nil, 2*delay)
	switch {
	case err == nil:
		d.Contradict(takesACK, `frame_format = "framed"`, "a frame came again after its ACK")
	case errors.Is(err, readers.ErrTimeout):
		d.Confirm(takesACK, "a frame did not come again after its ACK")
	}
	return err
}

// examineCapture tells the sequence number from the capture's text, when only one end of the payload is not text.
func (d *driver) examineCapture(frame []byte) {
	if !d.Settings.Visit || frame[0]&1 == 0 {
		return
	}
	payload := frame[headerSize:]
	n := len(payload) - 1
	if first, last := isText(payload[1:], n), isText(payload[:n], n); first != last {
		d.foundSequence(last)
	}
}

// foundSequence also follows the scanner, so that the rest of the examination makes sense.
func (d *driver) foundSequence(last bool) {
	place := "first"
	if last {
		place = "last"
	}
	d.stream.sequenceLast = last
	if place == d.SequenceByte {
		d.Confirm(sequencePlace, "the number came %s", place)
	} else {
		d.Contradict(sequencePlace, fmt.Sprintf("sequence_byte = %q", place), "the number came %s", place)
	}
}

// examineLock only unlocks, as the agent does whenever it starts.
func (d *driver) examineLock() error {
	if d.EraseUnlocked {
		return nil
	}
	failure := d.insist(d.unlock)
	if err := d.Optional(failure); err != nil {
		return err
	}
	if failure == nil {
		d.Confirm(hasLock, "the scanner took the command to unlock")
	} else {
		d.Contradict(hasLock, "erase_unlocked = true", "the command to unlock failed: %v", failure)
	}
	return nil
}

// examineClock can tell only from a clock that shows about the right time, or no date at all.
func (d *driver) examineClock() error {
	reading, err := d.readClock()
	if err != nil || reading[0] == 0 {
		return err
	}
	var decimal clock
	for i, b := range reading {
		decimal[i] = b>>4*10 + b&0x0F
	}
	isNow := func(c clock) bool { return time.Since(c.in(d.Settings.Zone).Time).Abs() < 48*time.Hour }
	switch {
	case isNow(reading):
		d.Confirm(binaryClock, "the clock reads % X", reading[:])
	case isNow(decimal), reading.in(time.UTC).IsZero():
		d.Contradict(binaryClock, "sync_clock = false", "the clock reads % X", reading[:])
	}
	return nil
}

// examineSeparator reads the two settings of a 1D engine that take away the ends of GS1 fields.
func (d *driver) examineSeparator() error {
	code128 := symbology{"code-128"}
	config, err := d.getSymbology(code128)
	if err != nil {
		return err
	}
	replacement, err := decode[separator](d, "E-G", code128)
	switch {
	case err != nil:
	case !slices.Contains(config.Specific, "send_gs"):
		d.Contradict(sendsSeparator,
			`on_connect = [{ command = "change_symbology", args = { symbology = "code-128", changes = ["send_gs_on"] } }]`,
			"Code 128 has the option send_gs off")
	case replacement.Character != groupSeparator:
		d.Contradict(sendsSeparator,
			`on_connect = [{ command = "set_gs_replacement", args = { symbology = "code-128", character = "\u001D" } }]`,
			"they are replaced with %q", replacement.Character)
	default:
		d.Confirm(sendsSeparator, "Code 128 is set to send them")
	}
	return err
}

// examineScan looks at a tag's id, or at an EAN or UPC, whose length shows where its identifier ends.
func (d *driver) examineScan(s scan) {
	switch {
	case s.isTag && s.tag.ID == nil:
		d.Contradict(readableIDs, "", "a tag came with no id that could be read")
	case s.isTag:
		d.Confirm(readableIDs, "read the tag %s", s.tag.ID)
	case len(s.aim) > 0 && s.aim[1] == 'E':
		d.examineAIM(slices.Concat(s.aim, s.text))
	}
}

func (d *driver) examineAIM(barcode []byte) {
	short := isWholeEAN(barcode[shortAIMSize:])
	long := barcode[shortAIMSize] == '0' && len(barcode) == identifierSize+ean13Digits
	switch short {
	case long: // neither form fits
	case d.ShortAIM:
		d.Confirm(aimLength, "a barcode came as %q", barcode)
	default:
		d.Contradict(aimLength, fmt.Sprint("short_aim = ", short), "a barcode came as %q", barcode)
	}
}
