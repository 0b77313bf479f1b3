//go:build linux

package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

var _ = register("webhook", webhookRows,
	func() { drainToWebhook("small", 100_000, false) },
	func() { drainToWebhook("large", 1_000_000, false) },
	func() { drainToWebhook("distant", 100_000, true) })

// drainToWebhook restarts an agent with a backlog, and the receiver up. Requests are signed, and all else is the default.
func drainToWebhook(name string, events int, distant bool) {
	c := newCourse("webhook agent "+name, 1)
	defer c.readers[0].listener.Close()
	address := c.address
	if distant {
		link := newDistantLink(c.address)
		defer link.close()
		address = link.address()
	}
	keys := fmt.Sprintf("enabled = false\n[webhook]\nurl = 'http://%s'\nsecret = 'whsec_%032d'\n", address, 0)
	a := startPublishingWith(c.address, keys, c.readers...)
	c.buildBacklog(a, events)
	a.stop()

	receiver := http.Server{ReadHeaderTimeout: patience, Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		c.receive(must(io.ReadAll(r.Body)))
	})}
	listener := must(net.Listen("tcp", c.address))
	go func() { _ = receiver.Serve(listener) }() // until it is closed
	defer receiver.Close()
	began := time.Now()
	a.start()
	defer a.stop()
	got := c.settle()
	c.record("events/s", float64(got.unique)/got.last.Sub(began).Seconds())
	c.record("µs/event", a.cpu()*1e6/float64(got.unique))
	c.record("MiB", a.peakRSS())
	c.record("sent", float64(c.sent))
	c.record("lost", float64(c.sent-got.unique))
}

func webhookRows() {
	m := func(figure string) float64 { return results.median("webhook agent " + figure) }
	row(m("large events/s") >= 20_000, "Drain of a backlog to a local webhook | at least 20,000 events/s | # events/s, at # µs of CPU each | ",
		m("large events/s"), m("large µs/event"))
	row(m("distant events/s") >= 2000, "Drain of a backlog to a webhook 100 ms away | at least 2,000 events/s | # events/s | ", m("distant events/s"))
	row(m("large MiB") <= sameMargin*m("small MiB"), "Peak memory, draining # to a webhook | the same, within # times | # MiB | # events: # MiB",
		m("large sent"), sameMargin, m("large MiB"), m("small sent"), m("small MiB"))
}
