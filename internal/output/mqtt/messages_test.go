package mqtt

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// retained returns what the broker would give a new subscriber.
func retained(t *testing.T, server *brokertest.Server) string {
	s := brokertest.Subscribe(t, server.OpenAddr, "#")
	s.Publish("end", "end", false)
	awaitMessage(s, "end", "end")
	found := map[string]string{}
	for _, m := range s.Messages() {
		if m.Retained {
			found[m.Topic] = string(m.Payload)
		}
	}
	return fmt.Sprint(found)
}

func TestStatesAndWill(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t)
		proxy := brokertest.NewProxy(t, server.Addr)
		o.URL = proxy.URL()
		r := newRig(t, o)
		r.retain("status", []byte("starting"))
		r.retain("status", []byte("online"))
		r.retain("dock", []byte("up"))
		r.retain("gate", []byte("up"))
		r.add(1, 1)
		r.start().awaitAll(s)
		r.retain("gate", nil)
		r.add(1, 1)
		r.awaitAll(s)

		proxy.Cut()
		awaitMessage(s, "status", "offline")
		r.add(1, 1)
		r.awaitAll(s)
		if got := retained(t, server); got != "map[dock:up status:online]" {
			t.Errorf("after a reconnect: %s", got)
		}
		r.stop()
		var history []string
		s.Await("the goodbye", func(m brokertest.Message) bool {
			if m.Topic == "status" || m.Topic == "gate" {
				history = append(history, string(m.Payload))
			}
			return len(history) == 6
		})
		if got := strings.Join(history, ","); got != "online,up,,offline,online,offline" {
			t.Errorf("history: %s", got)
		}
		if got := retained(t, server); got != "map[dock:up status:offline]" {
			t.Errorf("after a stop: %s", got)
		}
	})
}

func TestStopSendsWhatIsPending(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t)
		o.URL, o.Batch, o.BatchWait, o.Retain = server.URL(), 100, time.Hour, false
		r := newRig(t, o).start()
		r.awaitConnected()
		r.add(5, 1)
		r.Send(Message{Topic: "reply", Payload: []byte("bye")})
		r.retain("dock", []byte("down"))
		r.stop()
		if sizes := r.awaitAll(s); len(sizes) != 1 {
			t.Errorf("batches of %v", sizes)
		}
		awaitMessage(s, "reply", "bye")
		awaitMessage(s, "dock", "down")
		awaitMessage(s, "status", "offline")
		if got := retained(t, server); got != "map[]" {
			t.Errorf("with retain off: %s", got)
		}
	})
}

func TestStopOnASilentLinkKeepsEvents(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		proxy := brokertest.NewProxy(t, brokertest.Mosquitto(t).Addr)
		o.URL, o.KeepAlive = proxy.URL(), time.Hour
		r := newRig(t, o).start()
		r.awaitConnected()
		proxy.Swallow(true)
		r.add(50, 1)
		r.stop()
		if n := r.spool.Stats().Events; n != 50 || proxy.Swallowed() == 0 {
			t.Errorf("%d events are left after %d bytes were lost", n, proxy.Swallowed())
		}
	})
}

func TestCommandsAreNeverKeptForLater(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		server, s := mosquitto(t)
		o.URL = server.URL()
		r := newRig(t, o).start()
		r.awaitConnected()
		r.stop()
		s.Publish("cmd/missed", "x", false)
		s.Publish("cmd/a-huge", strings.Repeat("x", 3*maxInbound), true)
		s.Publish("cmd/stored", "x", true)
		r.start().awaitConnected()
		s.Publish("cmd/big", strings.Repeat("x", 100_000), false)
		s.Publish("cmd/live", "x", true)
		testenv.Eventually(t, "three commands", func() bool { return len(r.received()) >= 3 })
		var got string
		for _, m := range r.received() {
			got += fmt.Sprintln(m.Topic, len(m.Payload), m.Retained)
		}
		want := fmt.Sprintf("cmd/stored 1 true\ncmd/big 100000 false\ncmd/live 1 %t\n", o.Version == version5)
		if got != want || r.Status().Reconnects != 1 {
			t.Errorf("received\n%swant\n%s", got, want)
		}
	})
}

func TestRequestAndResponse(t *testing.T) {
	t.Parallel()
	server := brokertest.Mosquitto(t)
	r := newRig(t, options(server.URL())).start()
	r.awaitConnected()
	replies := make(chan Message, 1)
	c, err := Dial(t.Context(), Options{URL: server.URL(), Subscribe: []string{"me"}, OnMessage: func(m Message) { replies <- m }})
	must(t, err)
	defer c.Close()
	must(t, c.Publish(t.Context(), Message{Topic: "cmd/beep", ResponseTopic: "me", Correlation: []byte{7}, Expiry: time.Hour}))
	testenv.Eventually(t, "the command", func() bool { return len(r.received()) == 1 })
	command := r.received()[0]
	if command.Expiry > time.Hour || command.Expiry < time.Hour/2 {
		t.Errorf("expiry %v", command.Expiry)
	}
	r.Send(Message{Topic: command.ResponseTopic, Correlation: command.Correlation, Payload: []byte("ok")})
	testenv.Eventually(t, "the reply", func() bool { return len(replies) == 1 })
	if m := <-replies; string(m.Payload) != "ok" || string(m.Correlation) != "\x07" || m.Expiry != 0 {
		t.Errorf("reply %+v", m)
	}

	must(t, c.Err())
	if err := c.Publish(t.Context(), Message{Topic: "$SYS/x"}); err == nil || !strings.Contains(err.Error(), "not authorized") {
		t.Errorf("a refused publish: %v", err)
	}
	server.Stop()
	<-c.Done()
	if c.Err() == nil || c.Publish(t.Context(), Message{Topic: "x"}) == nil {
		t.Error("no error after the broker stopped")
	}
}

func TestBadRepliesBlockNothing(t *testing.T) {
	t.Parallel()
	server, s := mosquitto(t, "max_packet_size 2000")
	r := newRig(t, options(server.URL()))
	for _, topic := range []string{"", "a/#", "a/+/b", "a\x00", "a\u0085", "a\uffff", "a\xff", strings.Repeat("a", 3000)} {
		r.Send(Message{Topic: topic})
	}
	r.Send(Message{Topic: "reply", Payload: make([]byte, 3000)})
	r.Send(Message{Topic: "reply", Payload: []byte("one")})
	r.start()
	awaitMessage(s, "reply", "one")
	if n := strings.Count(r.logText(), "dropping replies"); n != 9 || r.Status().Reconnects > 0 {
		t.Errorf("%d replies were dropped, want 9 on one connection", n)
	}

	for range 10 {
		r.Send(Message{Topic: strings.Repeat("a/", 500)}) // Mosquitto hangs up on so many levels
	}
	r.Send(Message{Topic: "reply", Payload: []byte("two")})
	r.add(100, 1)
	r.awaitAll(s)
	awaitMessage(s, "reply", "two")
	r.awaitLog("the broker refuses a/a/")
	if n := r.Status().Reconnects; n > refusedAfter {
		t.Errorf("%d reconnects", n)
	}
}

func TestReplyQueueDropsTheOldest(t *testing.T) {
	o := New(Options{}, nil)
	for i := range maxReplies + 5 {
		o.Send(Message{Topic: fmt.Sprint(i)})
	}
	if r := o.queue.take(func(subject, *Message) bool { return true }); r.Topic != "5" || len(o.queue.replies) != maxReplies-1 {
		t.Errorf("reply %s is first, with %d behind it", r.Topic, len(o.queue.replies))
	}
}

func TestLargeRepliesDoNotPushOutASmallOne(t *testing.T) {
	o, large := New(Options{}, nil), make([]byte, 400_000)
	o.Send(Message{Topic: "small"})
	for range 2 * maxReplies {
		o.Send(Message{Topic: "large", Payload: large})
	}
	if replies := o.queue.replies; replies[0].Topic != "small" || len(replies) != 1+maxReplyBytes/len(large) {
		t.Errorf("%d replies wait, and the first is %s", len(replies), replies[0].Topic)
	}
}

func TestBrokerThatPingsButDoesNotAcknowledge(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		_, o := newFake(t, version5, refusing(reaction{how: ignores}, on("")))
		r := newRig(t, o).start()
		r.add(1, 1)
		within(t, 2*r.options.KeepAlive, "the log line", func() bool { return strings.Contains(r.logText(), "no acknowledgement") })
	})
}

func TestDisconnectReasonIsNamed(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		_, o := newFake(t, version5, refusing(reaction{code: takenOver, how: disconnects}, on("")))
		r := newRig(t, o).start()
		r.add(1, 1)
		r.awaitProblem("another client uses the same client id")
	})
}
