package mqtt

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestRetainedCommandsAndTheirClearingAreMarked(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		version string
		start   func(testing.TB) *brokertest.Server
	}{
		"Mosquitto 5":     {version5, func(t testing.TB) *brokertest.Server { return brokertest.Mosquitto(t) }},
		"Mosquitto 3.1.1": {version311, func(t testing.TB) *brokertest.Server { return brokertest.Mosquitto(t) }},
		"NATS":            {version311, brokertest.NATS},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, o := c.start(t), options("")
			s := brokertest.Subscribe(t, server.OpenAddr, "none")
			o.Version = c.version
			o.URL, o.CheckRetained = server.URL(), true
			s.Publish("cmd/stored", "old", true)
			r := newRig(t, o).start()
			r.awaitConnected()
			testenv.Eventually(t, "the stored command", func() bool { return len(r.received()) == 1 })
			for i, c := range []struct {
				topic, payload string
				retained       bool
			}{
				{"cmd/stop", "", false},
				{"cmd/stop", "{}", true},
				{"cmd/stop", "other", false},
				{"cmd/stop", "", false}, // an ordinary one, while the retained one is still there
				{"cmd/stop", "", true},
				{"cmd/stop", "", false},
				{"cmd/stop", "{}", false},
				{"cmd/stored", "", true},
				{"cmd/stored", "", false},
			} {
				s.Publish(c.topic, c.payload, c.retained)
				testenv.Eventually(t, "the command", func() bool { return len(r.received()) > i+1 })
				if got := r.received()[i+1]; got.Topic != c.topic || string(got.Payload) != c.payload || got.Retained != c.retained || got.Repeated {
					t.Fatalf("command %d, %+v, came as %+v", i, c, got)
				}
			}
		})
	}
}

func TestCheckedCommandsKeepTheirOrderAndComeOnce(t *testing.T) {
	t.Parallel()
	for name, server := range map[string]*brokertest.Server{"Mosquitto": brokertest.Mosquitto(t), "NATS": brokertest.NATS(t)} {
		o := options(server.URL())
		o.Version, o.CheckRetained = version311, true
		r, s := newRig(t, o).start(), brokertest.Subscribe(t, server.OpenAddr, "none")
		r.awaitConnected()
		var want, got []string
		for i := range 100 {
			want = append(want, fmt.Sprint(i))
			s.Publish(fmt.Sprint("cmd/", i/10%2), want[i], false)
		}
		testenv.Eventually(t, "the last command", func() bool {
			got = nil
			for _, m := range r.received() {
				got = append(got, string(m.Payload))
			}
			return slices.Contains(got, "99")
		})
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestOnlyAReasonCodeTurnsTheCheckOff(t *testing.T) {
	t.Parallel()
	for _, way := range []reaction{{code: unspecified, how: answers}, {how: hangsUp}, {how: ignores}} {
		synctest.Test(t, func(t *testing.T) {
			subscriptions := 0
			f, o := newFake(t, version311, func(r request) reaction {
				if r.kind == packets.CONNECT {
					subscriptions = 0
				}
				if r.kind != packets.SUBSCRIBE {
					return reaction{}
				}
				if subscriptions++; subscriptions > 1 {
					return way
				}
				return reaction{}
			})
			o.CheckRetained = true
			r := newRig(t, o).start()
			for _, name := range []string{"beep", "retained", "stop"} {
				time.Sleep(time.Minute)
				f.command(version311, Message{Topic: "cmd/" + name, Payload: []byte("{}"), Retained: name == "retained"})
			}
			time.Sleep(time.Minute)
			want, refused := []string{"cmd/beep", "cmd/stop"}, strings.Join(r.Status().Refused, "")
			if way.how == answers {
				want = slices.Insert(want, 1, "cmd/retained")
			}
			if got := r.ran(); !slices.Equal(got, want) || strings.Contains(refused, "not checked") != (way.how == answers) {
				t.Errorf("%s: %v ran, and the status says %q", way.how, got, refused)
			}
		})
	}
}

func TestACommandThatCannotBeCheckedExpires(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version311, acceptAll)
		o.CheckRetained = true
		r := newRig(t, o).start()
		time.Sleep(time.Second)
		f.setRule(func(request) reaction { return reaction{how: hangsUp} })
		f.command(version311, Message{Topic: "cmd/beep"})
		time.Sleep(time.Minute)
		f.setRule(acceptAll)
		time.Sleep(time.Minute)
		if len(r.received()) != 1 || r.ran() != nil {
			t.Errorf("got %+v", r.received())
		}
	})
}

// ran returns the topics of the commands that a profile would have run.
func (r *rig) ran() (topics []string) {
	for _, m := range r.received() {
		if !m.Retained && m.Expiry != time.Nanosecond {
			topics = append(topics, m.Topic)
		}
	}
	return topics
}

// Mosquitto sends 20 messages and waits for their acknowledgements, but answers a ping at once.
func TestTheCheckSeesMoreRetainedCommandsThanTheBrokerSendsAtOnce(t *testing.T) {
	t.Parallel()
	server := brokertest.Mosquitto(t, "max_inflight_messages 2")
	o := options(server.URL())
	o.Version, o.CheckRetained = version311, true
	r, s := newRig(t, o).start(), brokertest.Subscribe(t, server.OpenAddr, "none")
	r.awaitConnected()
	for i := range 12 {
		s.Publish(fmt.Sprint("cmd/", i), "{}", true)
		testenv.Eventually(t, "the command", func() bool { return len(r.received()) > i })
		if got := r.received()[i]; got.Topic != fmt.Sprint("cmd/", i) || !got.Retained {
			t.Fatalf("command %d came as %+v", i, got)
		}
	}
}
