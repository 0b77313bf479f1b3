//go:build linux

package main

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
)

// idPrefix is an SGTIN-96 but for the last four bytes of its serial, which number the read.
const idPrefix = "3074257BF7194E40"

// inventoryInterrupt is the RFE frame that reports a read.
const inventoryInterrupt = 0x9002

// blankRead is the frame of read 0, with its RSSI and antenna. The number starts at numberAt.
var blankRead = rfesim.Frame(inventoryInterrupt,
	slices.Concat([]byte{1, 12}, must(hex.DecodeString(idPrefix)), []byte{0, 0, 0, 0, 2, 0x37, 0x31, 5, 1}))

const numberAt = 11 + len(idPrefix)/2

// A reader is an RFE simulator on a TCP port, with ready-made reads put between its own frames.
// Unlike a sim.Port it drops nothing: a write waits for the host.
type reader struct {
	device   *rfesim.Reader
	listener net.Listener

	mu     sync.Mutex
	conn   net.Conn
	unsent []byte
}

func newReader() *reader {
	r := &reader{device: rfesim.New(), listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	go func() {
		for conn, err := r.listener.Accept(); err == nil; conn, err = r.listener.Accept() {
			r.attach(conn)
			r.device.Serve(struct {
				io.Reader
				io.Writer
			}{conn, r})
			r.attach(nil)
			conn.Close()
		}
	}()
	return r
}

func (r *reader) attach(conn net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conn = conn
}

func (r *reader) connected() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.conn != nil
}

func (r *reader) address() string { return r.listener.Addr().String() }

func (r *reader) table(name string) string {
	return fmt.Sprintf("[readers.%s]\nprotocol = 'rfe'\naddress = 'tcp://%s'\n", name, r.address())
}

// Write sends a frame of the simulator's, after the rest of a read that was cut.
func (r *reader) Write(frame []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsent = append(r.unsent, frame...)
	r.transmit(len(r.unsent))
	return len(frame), nil
}

// sendBytes sends that much of the stream of reads in one write. next numbers them.
func (r *reader) sendBytes(size int, next func() uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.unsent) < size {
		r.unsent = append(r.unsent, blankRead...)
		frame, n := r.unsent[len(r.unsent)-len(blankRead):], next()
		binary.BigEndian.PutUint32(frame[numberAt:], n)
		frame[len(frame)-1] ^= byte(n ^ n>>8 ^ n>>16 ^ n>>24)
	}
	r.transmit(size)
}

func (r *reader) send(reads int, next func() uint32) { r.sendBytes(reads*len(blankRead), next) }

// sendTag sends one read of a tag, with the two bytes of its signal strength.
func (r *reader) sendTag(serial uint32, q, i byte) {
	id := binary.BigEndian.AppendUint32(must(hex.DecodeString(idPrefix)), serial)
	_, _ = r.Write(rfesim.Frame(inventoryInterrupt, slices.Concat([]byte{1, 12}, id, []byte{2, q, i, 5, 1}))) // it never fails
}

// finish sends the rest of a read that was cut.
func (r *reader) finish() { _, _ = r.Write(nil) }

// transmit ignores errors: the reads of a host that hung up show as lost.
func (r *reader) transmit(size int) {
	if r.conn != nil {
		_ = r.conn.SetWriteDeadline(time.Now().Add(patience))
		if _, err := r.conn.Write(r.unsent[:size]); err != nil {
			r.conn.Close()
		}
	}
	r.unsent = slices.Delete(r.unsent, 0, size)
}
