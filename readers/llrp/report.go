package llrp

import (
	"encoding/binary"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers/internal/gen2"
)

// read is one TagReportData. Its slices point into the message.
type read struct {
	lasting
	epc      []byte
	pcGiven  bool // in this report, and not carried over
	fineRSSI event.DBm
	tid      []byte
	result   opResult
}

// lasting holds the fields that a reader may leave out while they do not change.
type lasting struct {
	roSpec    uint32
	antenna   int
	channel   int // from 1
	count     int
	rssi      event.DBm
	pc        [2]byte
	firstSeen uint64 // microseconds since 1970
	lastSeen  uint64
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
			r.firstSeen = p.u64()
		case pLastSeenUTC:
			r.lastSeen = p.u64()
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
	r.result = opResult{kind: d.kind, code: d.u8(), opSpec: d.u16()}
	switch d.kind {
	case pReadResult:
		r.result.data = d.vector(2)
	case pWriteResult:
		r.result.written = d.u16()
	}
	if r.result.opSpec == tidOpSpec && r.result.code == 0 {
		r.tid = r.result.data
	}
}

func (r *read) parseCustom(d *decoder) {
	switch d.impinjSubtype() {
	case impinjTID:
		r.tid = d.vector(2)
	case impinjRSSI:
		if b := d.take(2); b != nil {
			r.fineRSSI = event.Hundredths(int16(binary.BigEndian.Uint16(b)))
		}
	}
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

// event returns the read without its frequency, which takes the reader's tables.
func (r *read) event() (event.Event, bool) {
	tag, ok := r.tag()
	rssi := r.rssi
	if r.fineRSSI.Valid {
		rssi = r.fineRSSI
	}
	return event.Event{
		Type: event.TagRead, Tag: tag, Antenna: r.antenna, Signal: event.Signal{RSSI: rssi}, Count: r.count,
		DeviceTime: deviceTime(max(r.firstSeen, r.lastSeen)),
	}, ok
}

// deviceTime is zero for a clock that was never set. Those start in 1970 or 2000, and LLRP is from 2007.
func deviceTime(microseconds uint64) event.Time {
	const year2007, year2200 = 1167609600e6, 7258118400e6
	if microseconds < year2007 || microseconds >= year2200 {
		return event.Time{}
	}
	return event.At(time.UnixMicro(int64(microseconds)))
}
