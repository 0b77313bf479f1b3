package mqtt

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

// A target is the packets that a broker refuses.
type target struct {
	name  string
	kind  byte
	topic string
}

var targets = []target{
	{"will", packets.CONNECT, "status"},
	{"commands", packets.SUBSCRIBE, "cmd/#"},
	{"notices", packets.SUBSCRIBE, "notice"},
	{"status", packets.PUBLISH, "status"},
	{"catalogues", packets.PUBLISH, "catalog/"},
	{"reply", packets.PUBLISH, "reply"},
	{"offer", packets.PUBLISH, "metrics"},
	{"gap", packets.PUBLISH, gapTopic},
	{"reads", packets.PUBLISH, "ev/1"},
	{"everything", packets.PUBLISH, ""},
}

func (t target) matches(r request) bool {
	return r.kind == t.kind && strings.HasPrefix(r.topic, t.topic)
}

// waysToRefuse lists what a broker can do about a kind of packet. The codes that the output tells apart are all
// there. The rest, up to the last that MQTT 5 defines, are drawn in turn, so that each is used many times.
func waysToRefuse(version string, kind byte, anyCode func() code) []reaction {
	ways := []reaction{{how: hangsUp}, {how: ignores}, {how: fallsSilent}}
	if version == version5 {
		for _, c := range []code{notAuthorized, topicInvalid, tooLarge, quotaExceeded, payloadInvalid, anyCode()} {
			ways = append(ways, reaction{code: c, how: answers})
		}
		c := anyCode()
		for !c.vague() && !c.aboutMessage() { // the others blame no packet
			c = anyCode()
		}
		return append(ways, reaction{code: anyCode(), how: answersAndHangs}, reaction{code: c, how: disconnects})
	}
	if kind != packets.PUBLISH {
		ways = append(ways, reaction{code: unspecified, how: answers})
	}
	return append(ways, reaction{code: unspecified, how: answersAndHangs}) // of a publish, with a plain PUBACK
}

// Set RFID_AGENT_SEED to try other codes, batch sizes and round trips.
func TestEveryRefusalOfEveryPacket(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(seed(t), 0))
	const lastCode = 0xA2
	codes := random.Perm(lastCode - int(unspecified) + 1)
	anyCode := func() code {
		codes = append(codes[1:], codes[0])
		return unspecified + code(codes[0])
	}
	for _, version := range []string{version5, version311} {
		for _, target := range targets {
			for _, span := range []string{"once", "for a while", "for good"} {
				for _, way := range waysToRefuse(version, target.kind, anyCode) {
					c := refusalCase{
						version: version, target: target, way: way, span: span,
						batch: []int{1, 5}[random.IntN(2)], roundTrip: time.Duration(1+random.IntN(300)) * time.Millisecond,
					}
					t.Run(fmt.Sprintf("%s/%s/%s/%s %02X", version, target.name, span, way.how, byte(way.code)), func(t *testing.T) {
						t.Parallel()
						synctest.Test(t, c.run)
					})
				}
			}
		}
	}
}

type refusalCase struct {
	version, span string
	target        target
	way           reaction
	batch         int
	roundTrip     time.Duration
}

func (c refusalCase) run(t *testing.T) {
	began, refusals := time.Now(), 0
	f, o := newFake(t, c.version, func(r request) reaction {
		over := c.span == "once" && refusals > 0 || c.span == "for a while" && time.Since(began) > 90*time.Second
		if over || !c.target.matches(r) {
			return reaction{}
		}
		refusals++
		return c.way
	})
	f.link.RoundTrip = c.roundTrip
	o.Batch, o.Notices = c.batch, []string{"notice"}
	r := newRig(t, o)
	for _, topic := range []string{"status", "catalog/a", "catalog/b"} {
		r.retain(topic, []byte("state"))
	}
	r.loseOne()
	work := func() {
		r.add(12, 2)
		r.Send(Message{Topic: "reply", Payload: []byte("ok")})
		r.Offer(Message{Topic: "metrics", Payload: []byte("1")})
	}
	work()
	r.start()
	for range 3 {
		time.Sleep(time.Minute)
		work()
	}

	if c.span == "for good" {
		c.checkWhileRefused(t, f, r)
		f.setRule(acceptAll)
	}
	within(t, time.Hour, "every event and state", func() bool {
		return r.spool.Stats().Events == 0 && r.Status().Connected && r.Status().Problem == "" &&
			len(f.took(packets.PUBLISH, "status"))*len(f.took(packets.PUBLISH, "catalog/a"))*len(f.took(packets.PUBLISH, "catalog/b")) > 0 &&
			len(f.took(packets.SUBSCRIBE, "notice")) > 0
	})
	if got, lost := len(f.ids("ev/")), f.lost(); got != len(r.topics) || lost != 1 || r.spool.Stats().Dropped["rejected"] != 1 {
		t.Errorf("%d of %d events came, and the gaps count %d; want all, and only the one that was lost at the start", got, len(r.topics), lost)
	}
	if refusals == 0 {
		t.Error("nothing was refused")
	}
}

func (c refusalCase) checkWhileRefused(t *testing.T, f *fake, r *rig) {
	allowed, name := "ev/", c.target.name
	want := len(r.topics)
	switch name {
	case "reads":
		allowed, want = "ev/0", want/2
	case "everything":
		want = 0
	}
	within(t, 5*time.Minute, "the reads that are allowed", func() bool { return len(f.ids(allowed)) == want })
	within(t, 20*time.Minute, "the refusal to be named", func() bool {
		r.Offer(Message{Topic: "metrics"})
		status := r.Status()
		return status.Connected && strings.Contains(status.Problem+strings.Join(status.Refused, ""), c.target.topic) && status.Refusals > 0 &&
			(status.Problem != "") == (name == "reads" || name == "everything" || name == "commands")
	})
	if !strings.Contains(r.logText(), c.target.topic) {
		t.Error("the log does not name it")
	}
	if waiting := int(r.spool.Stats().Events); waiting < len(r.topics)-want {
		t.Errorf("%d events wait, want %d", waiting, len(r.topics)-want)
	}
	if name == "reads" || name == "everything" {
		return
	}

	// By now it is tried rarely, and a new read hardly ever has to wait.
	time.Sleep(10 * time.Minute)
	before, acceptedBefore, prompt := f.count(&f.connections), len(f.took(packets.CONNECT, "")), 0
	for range 5 {
		r.addOne("ev/0", 0)
		if within(t, time.Minute, "a new read", func() bool { return r.spool.Stats().Events <= 1 && len(f.ids("ev/")) == len(r.topics) }) < 2*time.Second {
			prompt++
		}
		time.Sleep(2 * time.Minute)
	}
	tries := f.count(&f.connections) - before
	if name == "will" { // a try is a connection with it, perhaps one with a plainer one, and one without
		tries = len(f.took(packets.CONNECT, "")) - acceptedBefore
	}
	if tries > 2 || prompt < 4 {
		t.Errorf("in ten minutes there were %d new connections, and %d of 5 reads came promptly", tries, prompt)
	}
}

// refusing returns a rule that reacts in one way to the publishes that match.
func refusing(way reaction, match func(request) bool) func(request) reaction {
	return func(r request) reaction {
		if r.kind == packets.PUBLISH && match(r) {
			return way
		}
		return reaction{}
	}
}

func on(prefix string) func(request) bool {
	return func(r request) bool { return strings.HasPrefix(r.topic, prefix) }
}

// onFakeClock runs a test in parallel, in a bubble.
func onFakeClock(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func (r *rig) drainsWithin(t *testing.T, limit time.Duration) time.Duration {
	t.Helper()
	return within(t, limit, "an empty spool", func() bool { return r.spool.Stats().Events == 0 })
}

func TestCatalogueAnsweredWithDisconnect(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, refusing(reaction{code: notAuthorized, how: disconnects}, on("catalog")))
		r := newRig(t, o)
		r.retain("catalog", []byte("commands"))
		r.add(50, 1)
		r.start().drainsWithin(t, 2*time.Second)
		time.Sleep(time.Hour)
		status := r.Status()
		if want := "the broker refuses catalog: the broker disconnected us: not authorized"; len(status.Refused) != 1 || !strings.HasPrefix(status.Refused[0], want) {
			t.Errorf("refused: %q", status.Refused)
		}
		if n := f.count(&f.refusals); len(f.ids("ev/")) != 50 || status.Problem != "" || n > 13 || strings.Count(r.logText(), "refuses catalog") != 1 {
			t.Errorf("%d reads, and %d tries in an hour", len(f.ids("ev/")), n)
		}
	})
}

func TestBacklogWaitsWhileEveryTopicIsInvalid(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, refusing(reaction{code: topicInvalid, reason: "no such topic", how: answers}, on("")))
		o.Batch = 100
		r := newRig(t, o)
		r.add(20_000, 2)
		r.start()
		time.Sleep(5 * time.Minute)
		const want = `holding events, because the broker refuses ev/0: topic not valid; the broker says "no such topic"`
		if status, n := r.Status(), r.spool.Stats().Events; n != 20_000 || status.Problem != want || status.Holding != 2 {
			t.Errorf("%d events wait", n)
		}
		f.setRule(acceptAll)
		r.drainsWithin(t, 15*time.Second)
		if ids := f.ids("ev/0"); len(ids) != 10_000 || !slices.IsSorted(ids) || len(f.ids("ev/1")) != 10_000 {
			t.Errorf("%d events came on ev/0, sorted: %t", len(ids), slices.IsSorted(ids))
		}
	})
}

func TestOnlyTheEventAtFaultIsSetAside(t *testing.T) {
	t.Parallel()
	for _, way := range []reaction{
		{code: payloadInvalid, how: answers}, {code: tooLarge, how: disconnects}, {code: unspecified, how: answers},
	} {
		for _, batch := range []int{1, 10} {
			t.Run(fmt.Sprintf("%s %02X/%d", way.how, byte(way.code), batch), func(t *testing.T) {
				onFakeClock(t, func(t *testing.T) {
					bad := []int{0, 13, 14, 40}
					f, o := newFake(t, version5, refusing(way, func(r request) bool {
						return slices.ContainsFunc(bad, func(id int) bool { return strings.Contains(string(r.payload), fmt.Sprintf(`"id":%d,`, id)) })
					}))
					o.Batch = batch
					r := newRig(t, o)
					r.add(50, 1)
					r.start().drainsWithin(t, 2*time.Hour)
					if got := len(f.ids("ev/")); got != 46 || f.lost() != 4 || r.published.Load() < 47 || r.Status().Problem != "" {
						t.Errorf("%d events came, and the gaps count %d", got, f.lost())
					}
				})
			})
		}
	}
}

func TestRefusedSubscriptionWhenNoCommandIsAllowed(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, func(r request) reaction {
			if r.kind == packets.SUBSCRIBE {
				return reaction{code: notAuthorized, how: disconnects}
			}
			return reaction{}
		})
		r := newRig(t, o)
		r.ExpectCommands(false)
		r.start()
		time.Sleep(time.Hour)
		if status, n := r.Status(), f.count(&f.refusals); n != 2 || status.Problem != "" || status.Refusals != 0 {
			t.Errorf("%d tries, want only the two that find the cause", n)
		}
		r.ExpectCommands(true)
		within(t, time.Second, "the problem", func() bool { return strings.Contains(r.Status().Problem, "subscription to cmd/#") })
		f.setRule(acceptAll)
		within(t, time.Minute, "the subscription", func() bool { return len(f.took(packets.SUBSCRIBE, "cmd/#")) == 1 })
	})
}

func TestWillGoesOutWhenTheOfflineStatusDoesNot(t *testing.T) {
	t.Parallel()
	for way, wills := range map[reaction]int{{}: 0, {code: notAuthorized, how: answers}: 1, {code: quotaExceeded, how: answers}: 1, {how: ignores}: 1} {
		synctest.Test(t, func(t *testing.T) {
			f, o := newFake(t, version5, refusing(way, func(r request) bool { return string(r.payload) == "offline" }))
			r := newRig(t, o).start()
			time.Sleep(time.Second)
			r.stop()
			time.Sleep(time.Second)
			if got := f.count(&f.wills); got != wills {
				t.Errorf("%+v: the will went out %d times", way, got)
			}
		})
	}
}

func TestRepliesToEverNewForbiddenTopicsDoNotStopReads(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, refusing(reaction{how: hangsUp}, on("stranger/")))
		r := newRig(t, o).start()
		for i := range 600 {
			r.Send(Message{Topic: fmt.Sprint("stranger/", i)})
			r.add(2, 1)
			time.Sleep(100 * time.Millisecond)
		}
		if got, status := len(f.ids("ev/")), r.Status(); got < 1170 || status.Refusals == 0 {
			t.Errorf("%d of 1200 reads have come", got)
		}
		f.setRule(acceptAll)
		within(t, time.Hour, "every reply", func() bool { return len(f.took(packets.PUBLISH, "stranger/")) == 600 && r.Status().Refusals == 0 })
	})
}

func TestAReplyThatIsTooLargeHoldsUpNoSmallOne(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version311, refusing(reaction{how: hangsUp}, func(r request) bool { return len(r.payload) > 64<<10 }))
		r := newRig(t, o).start()
		r.Send(Message{Topic: "reply", Payload: make([]byte, 100_000)})
		time.Sleep(time.Hour)
		r.Send(Message{Topic: "reply", Payload: []byte("ok")})
		within(t, 2*time.Second, "the small reply", func() bool { return history(f, "reply") == "reply=ok" })
	})
}

func TestARefusedReplyIsDroppedAndForgotten(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, refusing(reaction{code: notAuthorized, how: answers}, on("stranger")))
		r := newRig(t, o).start()
		r.Send(Message{Topic: "stranger"})
		r.awaitLog("dropping replies, because the broker refuses stranger: not authorized")
		time.Sleep(15 * time.Minute)
		if n := f.count(&f.refusals); n != 1 || r.Status().Refusals != 0 {
			t.Errorf("%d tries", n)
		}
	})
}

func TestBrokerThatAnswersNoPing(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, func(r request) reaction {
			if r.kind == packets.PINGREQ {
				return reaction{how: ignores}
			}
			return reaction{}
		})
		r := newRig(t, o)
		r.add(50, 2)
		r.start().drainsWithin(t, 10*time.Second)
		if got := len(f.ids("ev/")); got != 50 {
			t.Errorf("%d events came", got)
		}
	})
}
