//go:build linux

package main

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
)

var _ = register("llrp", llrpRows, llrp)

// An llrpReader is an LLRP simulator on a TCP port, with reports put between its own messages.
// It drops nothing: a write waits for the host.
type llrpReader struct {
	device   *llrpsim.Reader
	listener net.Listener
	conn     atomic.Pointer[net.Conn]
}

func newLLRPReader() *llrpReader {
	r := &llrpReader{device: llrpsim.New(), listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	go func() {
		for conn, err := r.listener.Accept(); err == nil; conn, err = r.listener.Accept() {
			host := conn
			r.conn.Store(&host)
			r.device.Serve(host)
			host.Close()
		}
	}()
	return r
}

// host takes one whole write at a time, as every net.Conn does.
func (r *llrpReader) host() io.Writer { return *r.conn.Load() }

// llrp has 32 readers send 1,000 reads a second each, out of step. Each read is a report of its own,
// as the driver asks for, and five of them share a TCP write.
func llrp() {
	const readers, readsPerWrite = 32, 5
	c := newCourse("llrp agent", 0).open()
	defer c.close()
	var portals []*llrpReader
	tables := []string{fmt.Sprintln("batch =", batchSize)}
	for i := range readers {
		r := newLLRPReader()
		defer r.listener.Close()
		portals = append(portals, r)
		tables = append(tables, fmt.Sprintf("[readers.portal%d]\nprotocol = 'llrp'\naddress = 'tcp://%s'\n", i, r.listener.Addr()), everyRead)
	}
	a := startAgent(c.address, tables...)
	defer a.stop()
	await("the readers to scan", func() bool {
		return !slices.ContainsFunc(portals, func(r *llrpReader) bool { return !r.device.Scanning() })
	})
	a.awaitReady()

	prefix := slices.Clip(must(hex.DecodeString(idPrefix)))
	var reports []byte
	c.measure(a.process, func(d time.Duration) {
		every(time.Millisecond, d, func(ms int) {
			for i := ms % readsPerWrite; i < readers; i += readsPerWrite {
				reports = reports[:0]
				for range readsPerWrite {
					id := binary.BigEndian.AppendUint32(prefix, c.next())
					reports = append(reports, llrpsim.Report(id, 1, time.Now().UnixMicro())...)
				}
				_, _ = portals[i].host().Write(reports) // the reads of a host that hung up show as lost
			}
		})
	})
}

func llrpRows() {
	m := results.median
	lost, behind := results.total("llrp agent ", " lost"), m("llrp agent s behind")
	row(lost == 0 && behind <= 1,
		"32 LLRP readers at 1,000 reads/s each, batched | nothing dropped, at most 1 s behind | # reads/s, # lost, # µs a read, # MiB | ",
		m("llrp agent reads/s"), lost, m("llrp agent µs/read"), m("llrp agent peak MiB"))
}
