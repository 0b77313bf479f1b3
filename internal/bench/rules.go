//go:build linux

package main

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
)

var _ = register("rules", rulesRows, ruleLatency)

// raisePins starts the RFE command that switches an output on.
var raisePins = rfesim.Frame(0x0505, nil)[:6]

const lampRule = `[[rules]]
when = "tag.arrived"
run = [{ command = "set_output", args = { output = 1, on = true } }]
`

// ruleLatency times the way from a new tag's frame to the command that switches an output, while a
// shelf of other tags keeps the reader at its line rate.
func ruleLatency() {
	const (
		shelf    = 400 // tags, each read once a second
		readGap  = time.Second / shelf
		everyNth = 20 // read is of a new tag
	)
	c := newCourse("rules", 1).open()
	defer c.shutDown()
	r, switched := c.readers[0], make(chan time.Time, 1)
	address := tapRequests(r.address(), func(request []byte) {
		if bytes.HasPrefix(request, raisePins) {
			select {
			case switched <- time.Now():
			default: // the shelf's own arrivals
			}
		}
	})
	a := startAgent(c.address, strings.Replace(r.table("dock"), r.address(), address, 1), lampRule)
	defer a.stop()
	a.awaitReady()
	await("the reader to scan", r.device.Scanning)

	onShelf := func(i int) { r.sendTag(uint32(i%shelf), 0x37, 0x31) }
	every(readGap, 2*time.Second, onShelf) // they arrive too
	var latencies []float64
	var sentAt time.Time
	every(readGap, scaled(loadTime), func(i int) {
		onShelf(i)
		if i%everyNth != 0 {
			return
		}
		select {
		case at := <-switched:
			if !sentAt.IsZero() {
				latencies = append(latencies, at.Sub(sentAt).Seconds()*1e3)
			}
		default:
			return // the last tag's output is still awaited
		}
		sentAt = time.Now()
		r.sendTag(uint32(shelf+i), 0x37, 0x31)
	})
	slices.Sort(latencies)
	c.record("firings", float64(len(latencies)))
	c.record("p50 ms", quantile(latencies, 0.5))
	c.record("p99 ms", quantile(latencies, 0.99))
}

// tapRequests relays one connection to a reader, and shows see each write of the agent as it comes.
// The relay's own hop towards the agent counts in the latency.
func tapRequests(reader string, see func(request []byte)) (address string) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		defer listener.Close()
		agent, device := must(listener.Accept()), must(net.Dial("tcp", reader))
		defer agent.Close()
		defer device.Close()
		go func() { _, _ = io.Copy(agent, device) }() // it ends with the connection
		request := make([]byte, 512)
		for n, err := agent.Read(request); err == nil; n, err = agent.Read(request) {
			see(request[:n])
			_, _ = device.Write(request[:n]) // a failure shows as no more firings
		}
	}()
	return listener.Addr().String()
}

func rulesRows() {
	p99 := results.median("rules p99 ms")
	row(p99 < 10, "From a tag to a rule's output, at 400 reads/s | p99 under 10 ms | p50 # ms, p99 # ms | ",
		results.median("rules p50 ms"), p99)
}
