package llrp

import (
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// read is one TagReportData. Its slices point into the message.
type read struct {
	lasting
	epc      []byte
	pcGiven  bool // in this report, and not carried over
	fineRSSI event.DBm
	phase    event.Decimal
	doppler  event.Decimal
	tid      []byte
	user     []byte
	result   opResult // of the first operation
}

// lasting holds the fields that a reader may leave out while they do not change.
type lasting struct {
	roSpec    uint32
	antenna   int
	channel   int // from 1
	count     int
	rssi      event.DBm
	pc        [2]byte
	firstSeen stamp
	lastSeen  stamp
}

// opResult is the outcome of an operation on a tag.
type opResult struct {
	kind    paramType // 0 if there is none
	code    int       // 0 is success
	opSpec  int
	data    []byte
	written int // words
}

// reportParser reads the tag reports of one connection, without allocating.
type reportParser struct {
	read read
	err  error
}

// parse lends each read of a report to each. A read whose end is damaged keeps the fields before the damage.
func (r *reportParser) parse(body []byte, each func(*read)) error {
	r.err = nil
	d := decoder{rest: body, err: &r.err}
	for p := range d.params() {
		if p.kind == pTagReportData {
			r.read = read{lasting: r.read.lasting}
			r.read.parse(&p)
			each(&r.read)
		}
	}
	r.read = read{lasting: r.read.lasting} // lets go of the buffer
	return r.err
}

func (r *read) parse(d *decoder) {
	for p := range d.params() {
		switch p.kind {
		case pEPC96:
			r.epc = p.rest
		case pEPCData:
			r.epc = p.bits()
		case pROSpecID:
			r.roSpec = p.u32()
		case pAntennaID:
			r.antenna = p.u16()
		case pPeakRSSI:
			r.rssi = event.Hundredths(100 * int16(int8(p.u8())))
		case pChannelIndex:
			r.channel = p.u16()
		case pFirstSeenUTC:
			r.firstSeen = utcStamp(p.u64())
		case pFirstSeenUptime:
			r.firstSeen = uptimeStamp(p.u64())
		case pLastSeenUTC:
			r.lastSeen = utcStamp(p.u64())
		case pLastSeenUptime:
			r.lastSeen = uptimeStamp(p.u64())
		case pTagSeenCount:
			r.count = p.u16()
		case pPC:
			r.pc, r.pcGiven = [2]byte(p.rest), true
		case pReadResult, pWriteResult, pKillResult, pLockResult:
			r.parseResult(&p)
		case pCustom:
			r.parseCustom(&p)
		}
	}
}

func (r *read) parseResult(d *decoder) {
	result := opResult{kind: d.kind, code: d.u8(), opSpec: d.u16()}
	switch d.kind {
	case pReadResult:
		result.data = d.vector(2)
	case pWriteResult:
		result.written = d.u16()
	}
	switch {
	case result.code == 0 && result.opSpec == tidOpSpec:
		r.tid = result.data
	case result.code == 0 && result.opSpec == userOpSpec:
		r.user = result.data
	}
	if r.result.kind == 0 {
		r.result = result
	}
}

func (r *read) parseCustom(d *decoder) {
	switch vendor, subtype := d.u32(), d.u32(); vendor {
	case impinj:
		r.parseImpinj(subtype, d)
	case zebra:
		r.parseZebra(subtype, d)
	}
}

// degrees converts an angle in 65,536ths of a turn.
func degrees(angle uint16, valid bool) event.Decimal {
	return event.Decimal{Hundredths: int32(int64(angle) * 36000 >> 16), Valid: valid}
}

// tag returns false for a tag with an empty EPC.
func (r *read) tag() (event.Tag, bool) {
	pc := r.pc[:]
	if !r.pcGiven && gen2.Length(pc) != len(r.epc) {
		pc = nil // the last one given cannot be this tag's
	}
	tag, ok := gen2.Tag(pc, r.epc)
	tag.TID = r.tid
	return tag, ok
}

// seen returns the latest time that the read gives.
func (r *read) seen() stamp {
	if r.firstSeen.micros > r.lastSeen.micros {
		return r.firstSeen
	}
	return r.lastSeen
}

// event returns the read without its frequency and its user memory, which take the reader's tables and the config.
func (r *read) event(c *clock) (event.Event, bool) {
	tag, ok := r.tag()
	e := event.Event{
		Type: event.TagRead, Tag: tag, Antenna: r.antenna, Count: r.count, DeviceTime: c.time(r.seen()),
		Signal: event.Signal{RSSI: r.rssi, Phase: r.phase, Doppler: r.doppler},
	}
	if r.fineRSSI.Valid {
		e.Signal.RSSI = r.fineRSSI
	}
	if r.count > 1 && r.firstSeen.micros < r.lastSeen.micros { // the reader has folded reads, perhaps of many minutes
		e.FirstSeen = c.time(r.firstSeen)
	}
	return e, ok
}
