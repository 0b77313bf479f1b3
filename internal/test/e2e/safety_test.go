//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/readers"
)

// rfeFrame is how an RFE frame with this code, or of this group, starts.
func rfeFrame(code ...byte) string { return "RFE\x01" + string(code) }

// bench is a site with one RFE reader, which has a tag to write to.
type bench struct {
	*site
	dock  *reader
	write string // the arguments of a write_tag
}

func newBench(t *testing.T, keys ...string) bench {
	t.Helper()
	s := newSite(t, keys...)
	dock := s.onPTY("rfe", "inventory = false")
	return bench{s, dock, `"tag":"` + idOf(dock.show()) + `","data":"CAFE"`}
}

// wantWrites counts on the wire, once a later command has been through the reader's queue.
func (b bench) wantWrites(want int) {
	b.t.Helper()
	b.do("rfe", "get_info", "")
	if got := strings.Count(b.dock.received.String(), rfeFrame(0x50, 0x04)); got != want {
		b.t.Errorf("the reader got %d writes, want %d", got, want)
	}
}

// startSlowWrite keeps a write running, for up to the 10 s that the driver gives a pending result.
func (b bench) startSlowWrite(id string) (finish func()) {
	b.t.Helper()
	result := make(chan []byte, 1)
	b.dock.Device.(*rfesim.Reader).SetQuirks(rfesim.Quirks{Pending: true})
	b.dock.withhold.Store(new(func(sent []byte) bool {
		isResult := strings.HasPrefix(string(sent), rfeFrame(0x90, 0x08))
		if isResult {
			b.dock.withhold.Store(nil)
			result <- bytes.Clone(sent)
		}
		return isResult
	}))
	b.publish("rfe", "write_tag", id, b.write)
	b.agent.await("the write to start", func() bool { return len(result) > 0 })
	return func() { b.dock.port.Inject(<-result) }
}

// routed returns once the agent has seen all earlier commands: it answers this one without the reader.
func (b bench) routed() { b.do("rfe", "get_present", "") }

func TestRetainedCommandNeverRuns(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"5", "3.1.1"} {
		t.Run(version, func(t *testing.T) {
			b := newBench(t, fmt.Sprintf("mqtt.version = %q", version))
			topic := b.topic("rfe/cmd/start_inventory") // it needs no arguments, so its clearing could pass for it
			b.client.Publish(topic, `{"id":"stored"}`, true)
			b.run()
			wantRefusal(t, b.reply("stored"), readers.BadRequest, "retain")
			b.client.Publish(topic, "", true)
			wantRefusal(t, b.reply(""), readers.BadRequest, "retain")
			b.client.Publish(topic, `{"id":"live"}`, true) // of which 3.1.1 hides the flag
			wantRefusal(t, b.reply("live"), readers.BadRequest, "retain")
			cleared := b.now()
			b.client.Publish(topic, "", true)
			wantRefusal(t, cleared.reply(""), readers.BadRequest, "retain")
			if b.do("rfe", "get_info", ""); b.dock.Scanning() {
				t.Error("it ran")
			}
			later := b.now()
			b.client.Publish(topic, `{"id":"stored"}`, false)
			if reply := later.reply("stored"); !reply.OK || !b.dock.Scanning() {
				t.Errorf("without the flag: %s", envelope.JSON(reply))
			}
			later = b.now()
			b.client.Publish(topic, "", false)
			if reply := later.reply(""); !reply.OK {
				t.Errorf("an ordinary empty command: %s", envelope.JSON(reply))
			}
		})
	}
}

func TestExpiredCommandNeverRuns(t *testing.T) {
	b := newBench(t)
	b.run()
	c := b.dial5()
	send := func(id string, expires time.Time, expiry time.Duration) {
		request := fmt.Sprintf(`{"id":%q,"args":{%s},"expires":%q}`, id, b.write, expires.Format(time.RFC3339Nano))
		c.publish(mqtt.Message{Topic: b.topic("rfe/cmd/write_tag"), Payload: []byte(request), Expiry: expiry})
	}
	send("past", time.Now().Add(-time.Minute), time.Hour)
	wantRefusal(t, b.reply("past"), readers.Expired)
	b.wantWrites(0)

	const short = 2 * time.Second // the broker counts whole seconds, and drops what has none left
	finish := b.startSlowWrite("slow")
	send("payload", time.Now().Add(short), 0)
	send("mqtt", time.Now().Add(time.Hour), short)
	send("in time", time.Now().Add(time.Hour), time.Hour)
	b.routed()
	over := time.Now().Add(short)
	b.agent.await("the queued commands to expire", func() bool { return time.Now().After(over) })
	finish()
	wantRefusal(t, b.reply("payload"), readers.Expired)
	wantRefusal(t, b.reply("mqtt"), readers.Expired)
	if reply := b.reply("in time"); !reply.OK {
		t.Errorf("got %s", envelope.JSON(reply))
	}
	b.wantWrites(2)
}

func TestRepeatedIDRunsOnce(t *testing.T) {
	b := newBench(t)
	b.run()
	finish := b.startSlowWrite("once")
	b.publish("rfe", "write_tag", "once", b.write)
	if b.routed(); b.replies("once") != nil {
		t.Fatalf("answered before the write had ended: %+v", b.replies("once"))
	}
	finish()
	first := b.reply("once")
	b.publish("rfe", "write_tag", "once", b.write)
	b.publish("rfe", "write_tag", "once", b.write+`,"offset":2`)
	b.wantWrites(1)
	if got := b.replies("once"); !first.OK || !reflect.DeepEqual(got, slices.Repeat([]envelope.Reply{first}, 4)) {
		t.Errorf("got %s", envelope.JSON(got))
	}
	b.agent.await("an audit line for each repeat, and two more", func() bool { return len(b.agent.logged("command")) == 6 })
}

func TestWriteWhoseAnswerIsLostIsNotRetried(t *testing.T) {
	t.Parallel()
	for _, protocol := range protocolsWith("write_tag") {
		t.Run(protocol, func(t *testing.T) {
			s := newSite(t)
			// An Impinj would hang up over its keepalives, which are withheld too.
			r := s.attach(protocol, map[string][]string{"llrp": {`keep_alive = "1m"`}}[protocol]...)
			tag := r.show()
			s.run()
			target := `"tag":"` + idOf(tag) + `",`

			// As soon as the write lands it is wiped, so that a second one would show.
			var wipe sync.Once
			landed := false // under the simulator's lock
			r.withhold.Store(new(func(sent []byte) bool {
				if protocol == "llrp" && bytes.HasPrefix(sent, []byte{0x04, 62}) {
					return false // a keepalive, without whose answer the reader would hang up
				}
				if tag.Memory(sim.User)[0] != 0 {
					wipe.Do(func() { landed = tag.Write(sim.User, 0, []byte{0, 0, 0, 1}, nil) == nil })
				}
				return landed && protocol != "bluebox" // whose J1939 would not even carry a retry then
			}))
			if gate, ok := r.Device.(*blueboxsim.Reader); ok {
				gate.LoseAnswer(0x1A)
			}
			wantRefusal(t, s.ask(protocol, "write_tag", target+`"data":"C0FFEE42"`), readers.Timeout)
			r.withhold.Store(nil)

			var reply envelope.Reply
			s.agent.await("the reader to answer again", func() bool {
				reply = s.ask(protocol, "read_tag", target+`"length":4`)
				return reply.OK
			})
			wantText(t, string(reply.Result), `"00000001"`)
			s.reads(r) // and inventory is back
		})
	}
}

func TestPayloadLimit(t *testing.T) {
	b := newBench(t)
	b.run()
	padded := func(id string, size int) {
		request := fmt.Sprintf(`{"id":%q,"args":{%s}}`, id, b.write)
		b.client.Publish(b.topic("rfe/cmd/write_tag"), request+strings.Repeat(" ", size-len(request)), false)
	}
	padded("over", 64<<10+1)
	wantRefusal(t, b.reply(""), readers.BadRequest, "payload", "65536")
	padded("far over", 4<<20) // the broker may keep this from the agent
	padded("at", 64<<10)
	if reply := b.reply("at"); !reply.OK {
		t.Errorf("got %s", envelope.JSON(reply))
	}
	b.wantWrites(1)
	b.metricIs(0, "rfid_mqtt_reconnects_total")
}

func TestQueueLimit(t *testing.T) {
	const depth = 16
	b := newBench(t)
	b.run()
	finish := b.startSlowWrite("slow")
	for i := range depth {
		b.publish("rfe", "write_tag", fmt.Sprint("queued-", i), b.write)
	}
	wantRefusal(t, b.ask("rfe", "write_tag", b.write), readers.Busy, "16")
	if early := b.replies("queued-"); early != nil {
		t.Errorf("got %s", envelope.JSON(early))
	}
	finish()
	b.reply(fmt.Sprint("queued-", depth-1))
	for i, reply := range b.replies("queued-") {
		if !reply.OK || reply.ID != fmt.Sprint("queued-", i) {
			t.Errorf("reply %d is %s", i, envelope.JSON(reply))
		}
	}
	b.wantWrites(1 + depth)
}

func TestPollingNeitherFillsTheIDMemoryNorPushesAWriteOut(t *testing.T) {
	const limit = 5 << 20 // more bytes of replies than are kept
	b := newBench(t)
	b.dock.keys = append(b.dock.keys, `depart_after = "1h"`)
	b.run()
	b.publish("rfe", "write_tag", "first", b.write)
	first := b.reply("first")
	b.dock.reportMany(100)
	b.metricIs(100, "rfid_tags_present")
	remembered := len(envelope.JSON(first))
	for remembered < limit {
		reply := b.ask("rfe", "get_present", "")
		if remembered += len(envelope.JSON(reply)); !reply.OK {
			t.Fatalf("after %d bytes: %s", remembered, envelope.JSON(reply))
		}
	}
	b.do("rfe", "stop_inventory", "")

	later := b.now()
	b.publish("rfe", "write_tag", "first", b.write)
	b.publish("rfe", "get_info", "", "")
	if again, marker := later.reply("first"), later.reply(""); !reflect.DeepEqual(again, first) || !marker.OK {
		t.Errorf("got %s and %s", envelope.JSON(again), envelope.JSON(marker))
	}
	if writes := strings.Count(b.dock.received.String(), rfeFrame(0x50, 0x04)); writes != 1 {
		t.Errorf("the reader got %d writes", writes)
	}
}

func TestFloodOfCommandsDoesNotStarveInventory(t *testing.T) {
	t.Parallel()
	for _, protocol := range protocolsWith("read_tag") {
		t.Run(protocol, func(t *testing.T) {
			s := newSite(t)
			r := s.attach(protocol)
			args := `"tag":"` + idOf(r.show()) + `","length":4`
			s.run()
			floodUntil := func(what string, done func() bool) {
				t.Helper()
				s.agent.await(what, func() bool {
					s.requests++
					s.publish(protocol, "read_tag", fmt.Sprint("flood-", s.requests), args)
					return done()
				})
			}
			answered := func(f feed, with string) func() bool {
				return func() bool {
					return slices.ContainsFunc(f.all(), func(m message) bool { return bytes.Contains(m.Payload, []byte(with)) })
				}
			}
			floodUntil("a full queue", answered(s.feed, `"code":"busy"`))
			later, id := s.now(), idOf(r.show())
			floodUntil("a new tag", func() bool { return later.events(protocol, event.TagRead, id) != nil })
			floodUntil("a command to get its turn", answered(s.now(), `"ok":true`))
			s.none(protocol, event.ReaderOffline, "")
		})
	}
}
