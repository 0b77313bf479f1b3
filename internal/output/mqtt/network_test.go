package mqtt

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// seed is RFID_AGENT_SEED, or 1.
func seed(t *testing.T) uint64 {
	n, err := strconv.ParseUint(cmp.Or(os.Getenv("RFID_AGENT_SEED"), "1"), 10, 64)
	must(t, err)
	return n
}

// The broker is healthy, and the network cuts connections at random packets.
func TestRandomCutsLoseNothingAndRunNothingRetained(t *testing.T) {
	t.Parallel()
	for n := range uint64(24) {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			onFakeClock(t, func(t *testing.T) { randomCuts(t, seed(t), n) })
		})
	}
}

func randomCuts(t *testing.T, seed, n uint64) {
	plan, cuts := rand.New(rand.NewPCG(seed, 2*n)), rand.New(rand.NewPCG(seed, 2*n+1))
	version, oneIn := []string{version5, version311}[n%2], 4+plan.IntN(40)
	f, o := newFake(t, version, func(request) reaction {
		if cuts.IntN(oneIn) > 0 {
			return reaction{}
		}
		return reaction{how: []manner{hangsUp, hangsUp, cutsAfter, cutsAfter, cutsAfterAnswer, cutsAfterAnswer, fallsSilent}[cuts.IntN(7)]}
	})
	f.link.RoundTrip = time.Duration(1+plan.IntN(200)) * time.Millisecond
	o.Batch, o.CheckRetained = 1+4*plan.IntN(2), true
	if version == version5 {
		o.Version = versionAuto
	}
	r := newRig(t, o)
	r.retain("status", []byte("online"))
	r.retain("catalog", []byte("commands"))
	r.start()
	const rounds = 40
	for i := range rounds {
		time.Sleep(time.Duration(plan.IntN(20_000)) * time.Millisecond)
		r.add(1+plan.IntN(10), 3)
		r.Send(Message{Topic: fmt.Sprint("reply/", i%4), Payload: fmt.Append(nil, i)})
		kind := []string{"ordinary", "ordinary", "retained"}[plan.IntN(3)]
		f.command(version, Message{Topic: fmt.Sprint("cmd/", kind, i), Payload: []byte("{}"), Retained: kind == "retained"})
	}
	f.setRule(acceptAll)
	within(t, time.Hour, "every event and reply, and the will", func() bool {
		replies := map[string]bool{}
		for _, reply := range f.took(packets.PUBLISH, "reply/") {
			replies[string(reply.payload)] = true
		}
		status := r.Status()
		return r.spool.Stats().Events == 0 && len(replies) == rounds && status.Connected && status.Refusals == 0 && f.willStands()
	})
	r.wantAll(t, f)
	ran := r.ran()
	if slices.ContainsFunc(ran, func(topic string) bool { return strings.Contains(topic, "retained") }) || len(slices.Compact(slices.Clone(ran))) != len(ran) {
		t.Errorf("these ran: %v", ran)
	}
	if status := r.Status(); f.lost() > 0 || r.spool.Stats().Dropped["rejected"] > 0 || status.Version != version || status.Reconnects == 0 {
		t.Errorf("the gaps count %d", f.lost())
	}
}

func (f *fake) willStands() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.hasWill
}

// firstTimes reacts in one way to the first n packets of a kind whose topics start with a prefix.
func firstTimes(n int, way reaction, kind byte, prefix string) func(request) reaction {
	return func(r request) reaction {
		if r.kind != kind || !strings.HasPrefix(r.topic, prefix) || n == 0 {
			return reaction{}
		}
		n--
		return way
	}
}

func (r *rig) wantNoBlame() {
	r.t.Helper()
	if strings.Contains(r.logText(), "refuse") || r.Status().Refusals > 0 {
		r.t.Error("the broker was blamed")
	}
}

func TestDropsAtAReplyDiscardNone(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		for _, drops := range []int{2, 6} {
			f, o := newFake(t, version, firstTimes(drops, reaction{how: hangsUp}, packets.PUBLISH, "reply"))
			r := newRig(t, o).start()
			r.Send(Message{Topic: "reply", Payload: []byte("1")})
			time.Sleep(time.Second)
			r.Send(Message{Topic: "reply", Payload: []byte("2")})
			within(t, 5*time.Minute, "both replies", func() bool { return history(f, "reply") == "reply=1 reply=2" })
			if r.stop(); drops == 2 {
				r.wantNoBlame()
			}
		}
	})
}

func TestOnlineFollowsTheSubscription(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, firstTimes(refusedAfter-1, reaction{how: hangsUp}, packets.SUBSCRIBE, ""))
		r := newRig(t, o)
		r.retain("status", []byte("online"))
		r.start()
		within(t, time.Second, "the status", func() bool { return f.took(packets.PUBLISH, "status") != nil })
		f.command(version, Message{Topic: "cmd/beep"})
		within(t, time.Second, "the command", func() bool { return r.ran() != nil })
		r.wantNoBlame()
	})
}

func TestDropsAtReadsSetNoneAside(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		for _, drops := range []int{1, 3, 4, 6, 7, 11} {
			f, o := newFake(t, version, firstTimes(drops, reaction{how: hangsUp}, packets.PUBLISH, "ev/"))
			r := newRig(t, o)
			r.add(20, 1)
			r.start().drainsWithin(t, 3*time.Minute)
			r.wantAll(t, f)
			r.stop()
		}
	})
}

func TestAnEventThatAlwaysEndsTheConnectionHoldsOnlyItsTopic(t *testing.T) {
	t.Parallel()
	for _, way := range []manner{hangsUp, ignores} {
		for _, batch := range []int{1, 10} {
			synctest.Test(t, func(t *testing.T) {
				f, o := newFake(t, version5, refusing(reaction{how: way}, func(r request) bool { return strings.Contains(string(r.payload), `"id":13,`) }))
				o.Batch = batch
				r := newRig(t, o)
				r.add(50, 2)
				r.start()
				time.Sleep(time.Hour)
				if status := r.Status(); len(f.ids("ev/0")) != 25 || r.spool.Stats().Events != 19 || status.Holding != 1 || f.lost() > 0 {
					t.Errorf("%s: %d events wait, and the gaps count %d", way, r.spool.Stats().Events, f.lost())
				}
				f.setRule(acceptAll)
				r.drainsWithin(t, 2*time.Minute)
				r.wantAll(t, f)
			})
		}
	}
}

func TestAStateThatIsNeverAnsweredCostsNoConnection(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, refusing(reaction{how: ignores}, on("shared")))
		r := newRig(t, o)
		for _, key := range []string{"dock", "gate"} {
			r.SetState(key, Message{Topic: "shared"})
		}
		r.start()
		within(t, 35*time.Second, "both to be named", func() bool { return r.Status().Refusals == 2 })
		time.Sleep(time.Hour)
		if status := r.Status(); status.Reconnects > 0 || len(status.Refused) != 2 || !strings.Contains(status.Refused[1], "shared for gate") {
			t.Errorf("the status is %+v", status)
		}
		f.setRule(acceptAll)
		within(t, 20*time.Minute, "both states", func() bool { return r.Status().Refusals == 0 })
	})
}

func TestTheWillOutlastsFailedConnects(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		for _, connects := range []string{"FFF.F", "FFF.F.F"} {
			f, o := newFake(t, version, func(r request) reaction {
				if r.kind != packets.CONNECT || connects == "" {
					return reaction{}
				}
				fails := connects[0] == 'F'
				if connects = connects[1:]; fails {
					return reaction{how: hangsUp}
				}
				return reaction{}
			})
			r := newRig(t, o).start()
			if within(t, time.Minute, "a connection", func() bool { return r.Status().Connected }); !f.willStands() {
				t.Error("there is no will")
			}
			r.stop()
		}
	})
}

func TestACodeAboutTheConnectionBlamesNoTopic(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		for _, c := range []code{0x8B, 0x98, 0x9C, 0x9D} {
			f, o := newFake(t, version5, firstTimes(8, reaction{code: c, how: disconnects}, packets.PUBLISH, "ev/"))
			r := newRig(t, o)
			r.add(5, 1)
			r.start().drainsWithin(t, time.Minute)
			r.wantAll(t, f)
			r.wantNoBlame()
			r.awaitLog("the broker disconnected us: " + meanings[c])
			r.stop()
		}
	})
}

func TestRedirectionsAreNamed(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		for c, want := range map[code]string{0x8C: "authentication method", 0x9C: "use another server", 0x9D: "server moved"} {
			_, o := newFake(t, version5, func(request) reaction { return reaction{code: c, server: "b.example:1883", how: answersAndHangs} })
			_, err := Dial(t.Context(), o.Options)
			if text := fmt.Sprint(err); !strings.Contains(text, want) || !strings.Contains(text, "b.example:1883") {
				t.Error(text)
			}
		}
	})
}

type dialerFunc func() (net.Conn, error)

func (f dialerFunc) DialContext(context.Context, string, string) (net.Conn, error) { return f() }

// idleLimit is a balancer's side of a connection.
type idleLimit struct {
	net.Conn
	timer *time.Timer
}

func (c idleLimit) Write(p []byte) (int, error) {
	c.timer.Reset(10 * time.Second)
	return c.Conn.Write(p)
}

func TestAnIdleLimitPointsToKeepAlive(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		o.Dialer = dialerFunc(func() (net.Conn, error) {
			conn, err := f.DialContext(t.Context(), "", "")
			return idleLimit{conn, time.AfterFunc(time.Hour, func() { conn.Close() })}, err
		})
		r := newRig(t, o).start()
		time.Sleep(time.Minute)
		if log := r.logText(); !strings.Contains(log, "set keep_alive") || strings.Contains(log, "client id") {
			t.Error("want a hint at keep_alive alone")
		}
	})
}

// A dead node's turn at a balancer looks like an old broker's answer to MQTT 5.
func TestDeadNodesBehindABalancerCauseNoDowngrade(t *testing.T) {
	t.Parallel()
	for _, nodes := range []string{"F.", "FF.", "F..", "F.F", "FFF.", "F..F", ".FFFFFFF"} {
		synctest.Test(t, func(t *testing.T) {
			turn := -1
			f, o := newFake(t, versionAuto, func(r request) reaction {
				if r.kind != packets.CONNECT {
					return reaction{}
				}
				if turn++; nodes[turn%len(nodes)] == 'F' {
					return reaction{how: hangsUp}
				}
				return reaction{}
			})
			o.Will = Message{}
			r := newRig(t, o).start()
			for range 3 {
				r.add(1, 1)
				r.drainsWithin(t, 5*time.Minute)
				f.send([]byte{packets.DISCONNECT << 4, 0})
			}
			if slices.ContainsFunc(f.took(packets.PUBLISH, ""), func(r request) bool { return !r.v5 }) {
				t.Errorf("%s: an event went on 3.1.1", nodes)
			}
		})
	}
}

func TestAnOldBrokerIsAskedForMQTT5OnlyAtFirst(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, versionAuto, func(r request) reaction {
			if r.v5 {
				return reaction{how: hangsUp}
			}
			return reaction{}
		})
		r := newRig(t, o).start()
		time.Sleep(time.Second)
		before := f.count(&f.refusals)
		for range 3 {
			f.send([]byte{0, 0})
			time.Sleep(time.Minute)
		}
		if status := r.Status(); f.count(&f.refusals) != before || status.Reconnects != 3 || status.Version != version311 ||
			strings.Count(r.logText(), `level=WARN msg="the broker does not speak MQTT 5`) != 1 {
			t.Errorf("%d tries of MQTT 5 at first, and %d by now", before, f.count(&f.refusals))
		}
	})
}

func TestTopicsFlowAtOnceAfterAStart(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		r := newRig(t, o)
		for i := range 500 {
			r.retain(fmt.Sprint("state/", i), []byte("up"))
		}
		r.add(250, 250)
		r.start().drainsWithin(t, time.Second)
		r.wantAll(t, f)
	})
}

func TestASlowHandlerStallsNothing(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		r := newRig(t, o)
		keep := r.inbox.options.OnMessage
		r.inbox.options.OnMessage = func(m Message) {
			time.Sleep(time.Minute)
			keep(m)
		}
		r.start()
		time.Sleep(time.Second)
		var want []string
		for i := range 100 {
			want = append(want, fmt.Sprint("cmd/", i))
			f.command(version, Message{Topic: want[i]})
		}
		r.add(100, 1)
		r.drainsWithin(t, time.Second)
		within(t, 2*time.Hour, "the commands in order", func() bool { return slices.Equal(r.ran(), want) })
	})
}

func TestAStopTakesUnderTwoSeconds(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		for _, kind := range []byte{packets.CONNECT, packets.SUBSCRIBE, packets.PUBLISH} {
			_, o := newFake(t, version, firstTimes(99, reaction{how: fallsSilent}, kind, ""))
			r := newRig(t, o).start()
			r.add(100, 1)
			time.Sleep(time.Second)
			began := time.Now()
			if r.stop(); time.Since(began) >= 2*time.Second || r.spool.Stats().Events != 100 {
				t.Errorf("silence at packet type %d: it took %v, and %d events are left", kind, time.Since(began), r.spool.Stats().Events)
			}
		}
	})
}

// OpenSSL's server shows what it receives, sends what it is given, and renegotiates on "R", asking for a certificate.
func TestWebSocketServerThatRenegotiates(t *testing.T) {
	t.Parallel()
	ca, addr := brokertest.NewAuthority(t), testenv.FreeAddress(t)
	cert, key := ca.Issue("broker.test")
	server := exec.CommandContext(t.Context(), testenv.Program(t, "openssl"), "s_server", "-tls1_2", "-accept", addr, "-cert", cert, "-key", key)
	in, err := server.StdinPipe()
	must(t, err)
	out, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	lines := bufio.NewScanner(out)
	await := func(prefix string) string {
		for lines.Scan() {
			if rest, ok := strings.CutPrefix(lines.Text(), prefix); ok {
				return rest
			}
		}
		t.Fatalf("the server never said %q", prefix)
		return ""
	}
	await("ACCEPT")

	o := options("wss://" + addr + "/$iothub/websocket")
	o.Version, o.TLS.CAFile, o.Commands = version311, ca.File, nil
	r := newRig(t, o).start()
	accept := sha1.Sum([]byte(await("Sec-WebSocket-Key: ") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	fmt.Fprint(in, "R\n")
	await("SSL_do_handshake")
	fmt.Fprintf(in, "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n\x82\x04\x20\x02\x00\x00",
		base64.StdEncoding.EncodeToString(accept[:]))
	r.awaitConnected()
}
