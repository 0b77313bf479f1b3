package demo

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
)

// moveTags brings a tag by every few seconds, or walks a few from antenna 1 to antenna 2.
// It scans a barcode where that is possible.
func (r *Reader) moveTags() {
	for {
		select {
		case <-time.After(time.Second + rand.N(4*time.Second)):
		case <-r.closed:
			return
		}
		visitor := r.newVisitor()
		if placer, ok := r.device.(sim.Placer); ok {
			load := []*sim.Tag{visitor, r.newVisitor(), r.newVisitor()}[:1+rand.N(3)]
			sim.Walk{Past: []int{1, 2}, Step: 4 * time.Second, Noise: 5}.Carry(r.device.Field(), placer, r.closed, load...)
			continue
		}
		r.device.Field().Add(visitor)
		time.AfterFunc(time.Second+rand.N(3*time.Second), func() { r.device.Field().Remove(visitor) })
		if scanner, ok := r.device.(interface{ ScanBarcode(string) }); ok {
			scanner.ScanBarcode("0614141123452")
		}
	}
}

// newVisitor returns a tag of the reader's kind. A UHF one is on the product whose barcode is scanned.
func (r *Reader) newVisitor() *sim.Tag {
	if r.protocol.Handheld {
		return sim.NewHF(binary.BigEndian.AppendUint32([]byte{0xE0, 0x04, 0x01, 0x00}, rand.Uint32()), 112)
	}
	id, _ := epc.Encode(fmt.Sprint("urn:epc:tag:sgtin-96:1.0614141.012345.", rand.N(10000))) // always valid
	return sim.NewGen2(id)
}
