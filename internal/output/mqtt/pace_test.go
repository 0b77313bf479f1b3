package mqtt

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// addReads spools events like a real reader's: 400 tags on a shelf, read over and over.
func (r *rig) addReads(n int) {
	for range n {
		id := len(r.topics)
		r.topics = append(r.topics, "ev/0")
		serial := 6789 + rand.IntN(400)
		r.spool.Append("ev/0", fmt.Appendf(nil, `{"v":1,"id":%d,"type":"tag.read","time":%q,"agent":"gw1","reader":"dock","protocol":"rfe",`+
			`"tag":{"id":"3074257BF7194E4000%06X","technology":"epc_gen2","epc":{"scheme":"sgtin-96",`+
			`"uri":"urn:epc:id:sgtin:0614141.812345.%d","gtin":"80614141123458","serial":"%[4]d"}},"antenna":1,"signal":{"q":%d,"i":%d},"count":1}`,
			id, time.Now().Add(time.Duration(id)*2500*time.Microsecond).Format("2006-01-02T15:04:05.000Z"), serial, serial, rand.IntN(16), rand.IntN(16)))
		if id%5000 == 4999 {
			synctest.Wait() // for the spool's writer
			time.Sleep(50 * time.Millisecond)
		}
	}
}

func (r *rig) wantAll(t *testing.T, f *fake) {
	t.Helper()
	if got := len(f.ids("ev/")); got != len(r.topics) {
		t.Errorf("%d of %d events came", got, len(r.topics))
	}
}

func eachVersionOnFakeClock(t *testing.T, test func(t *testing.T, version string)) {
	t.Parallel()
	for _, version := range []string{version5, version311} {
		t.Run(version, func(t *testing.T) { onFakeClock(t, func(t *testing.T) { test(t, version) }) })
	}
}

// AWS IoT Core states one limit, and hangs up above a lower one.
func TestBatchesShrinkUntilTheyPass(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		const limit = 131_072
		f, o := newFake(t, version, refusing(reaction{how: hangsUp}, func(r request) bool { return len(r.payload) > limit }))
		o.Batch = 1000
		r := newRig(t, o)
		r.addReads(5000)
		r.start().drainsWithin(t, 5*time.Second)
		r.wantAll(t, f)
		sent := f.took(packets.PUBLISH, "ev/")
		if size, n := len(sent[len(sent)-2].payload), f.count(&f.refusals); size < limit/3 || n == 0 || n > refusedAfter || r.Status().Refusals > 0 {
			t.Errorf("batches of %d bytes after %d refusals", size, n)
		}
	})
}

func TestRateFindsTheQuota(t *testing.T) {
	t.Parallel()
	const quota, events = 100, 6000
	for name, way := range map[string]reaction{
		"refuses": {code: quotaExceeded, how: answers}, "hangs up too": {code: quotaExceeded, how: answersAndHangs},
		"disconnects": {code: rateTooHigh, how: disconnects},
	} {
		for _, window := range []string{"fixed", "sliding"} {
			t.Run(name+"/"+window, func(t *testing.T) {
				onFakeClock(t, func(t *testing.T) {
					var recent []time.Time
					f, o := newFake(t, version5, refusing(way, func(r request) bool {
						recent = slices.DeleteFunc(recent, func(at time.Time) bool {
							return r.at.Sub(at) >= time.Second || window == "fixed" && at.Unix() != r.at.Unix()
						})
						if len(recent) == quota {
							return true
						}
						recent = append(recent, r.at)
						return false
					}))
					f.link.RoundTrip = 100 * time.Millisecond
					r := newRig(t, o)
					r.add(events, 2)
					r.start().drainsWithin(t, time.Hour)
					r.wantAll(t, f)
					sent := f.took(packets.PUBLISH, "ev/")
					rate := events / sent[len(sent)-1].at.Sub(sent[0].at).Seconds()
					if t.Logf("%.0f events a second", rate); rate < 0.7*quota {
						t.Error("want 70% of the quota")
					}
				})
			})
		}
	}
}

func TestRateFindsAQuotaThatIsKeptBySilence(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		quota := rate.NewLimiter(100, 20)
		f, o := newFake(t, version5, refusing(reaction{how: ignores}, func(r request) bool { return !quota.AllowN(r.at, 1) }))
		r := newRig(t, o)
		r.add(3000, 1)
		t.Log(r.start().drainsWithin(t, 10*time.Minute))
		r.wantAll(t, f)
	})
}

func TestSlowLinkIsFilledAndNotFlooded(t *testing.T) {
	t.Parallel()
	for _, kbit := range []int{64, 8} {
		t.Run(fmt.Sprint(kbit, " kbit"), func(t *testing.T) {
			eachVersionOnFakeClock(t, func(t *testing.T, version string) {
				f, o := newFake(t, version, acceptAll)
				f.link = brokertest.Link{RoundTrip: 100 * time.Millisecond, BytesPerSecond: kbit * 1000 / 8}
				o.Batch = 1000
				r := newRig(t, o)
				r.addReads(3000)
				ideal := time.Duration(3000*335/f.link.BytesPerSecond) * time.Second
				r.start()
				time.Sleep(ideal / 2)
				r.Send(Message{Topic: "reply"})
				within(t, 8*time.Second, "the reply", func() bool { return f.took(packets.PUBLISH, "reply") != nil })
				r.drainsWithin(t, ideal*7/10)
				r.wantAll(t, f)
			})
		})
	}
}

func TestBatchedBacklogDrainsFastOverADistantLink(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		f.link.RoundTrip, o.Batch = 100*time.Millisecond, 100
		r := newRig(t, o)
		r.addReads(25_000)
		t.Log(r.start().drainsWithin(t, 2500*time.Millisecond)) // 10,000 a second on the fake clock, connecting included
	})
}

func TestGzip(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		o.Batch, o.Gzip = 100, true
		r := newRig(t, o)
		r.retain("status", []byte("online"))
		r.addReads(2000)
		r.start().drainsWithin(t, time.Second)
		r.wantAll(t, f)
		if size := f.count(&f.wireBytes) / 2000; size > 45 {
			t.Errorf("%d bytes a read", size)
		}
		batch, status := f.took(packets.PUBLISH, "ev/")[0], f.took(packets.PUBLISH, "status")[0]
		if (batch.contentType == "application/gzip") != (version == version5) || status.contentType != "" || string(status.payload) != "online" {
			t.Errorf("a batch is %q, and the status %q", batch.contentType, status.contentType)
		}
	})
}

func TestByteRate(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		const limit = 20_000
		f, o := newFake(t, version5, acceptAll)
		o.Batch, o.MaxByteRate = 1000, limit
		r := newRig(t, o)
		r.addReads(1000)
		r.start().drainsWithin(t, 20*time.Second)
		sent := f.took(packets.PUBLISH, "")
		for i, first := range sent {
			bytes := 0
			for _, later := range sent[i+1:] {
				if later.at.Sub(first.at) <= time.Second {
					bytes += len(later.payload)
				}
			}
			if len(first.payload) > limit/4 || bytes > limit {
				t.Fatalf("%d bytes in the second after a message of %d", bytes, len(first.payload))
			}
		}
	})
}

func TestLagIsExplained(t *testing.T) {
	t.Parallel()
	for want, limit := range map[string]func(*fake, *settings){
		`make 4[12]\d events a second, and (19|20)\d get through, in (19|20)\d messages .*; set mqtt.batch`: func(*fake, *settings) {},
		`in 3 messages .*; raise mqtt.max_rate, or raise mqtt.batch`:                                        func(_ *fake, o *settings) { o.MaxRate, o.Batch = 3, 10 },
		`and 9\d get through.*; raise mqtt.max_event_rate, or publish fewer`:                                func(_ *fake, o *settings) { o.MaxEventRate, o.Batch = 100, 20 },
		`raise mqtt.max_byte_rate, or set mqtt.batch.* "gzip"`:                                              func(_ *fake, o *settings) { o.MaxByteRate = 9000 },
		`and \d{4} bytes; .* set mqtt.compress = "gzip"`:                                                    func(f *fake, o *settings) { f.link.BytesPerSecond, o.Batch = 8000, 100 },
		`raise the broker's quota, or set mqtt.batch`: func(f *fake, _ *settings) {
			quota := rate.NewLimiter(100, 20)
			f.rule = refusing(reaction{code: quotaExceeded, how: answersAndHangs}, func(r request) bool { return !quota.AllowN(r.at, 1) })
		},
		`^$`: func(_ *fake, o *settings) { o.Batch = 100 },
	} {
		synctest.Test(t, func(t *testing.T) {
			f, o := newFake(t, version5, acceptAll)
			f.link.RoundTrip = 100 * time.Millisecond
			limit(f, &o)
			r := newRig(t, o).start()
			for range 18 * 10 {
				r.addReads(42)
				time.Sleep(100 * time.Millisecond)
			}
			lag := r.Status().Lag
			if logged := strings.Count(r.logText(), "does not keep up"); !regexp.MustCompile(want).MatchString(lag) || logged != min(len(lag), 1) {
				t.Errorf("want %s; logged %d times: %s", want, logged, lag)
			}
			within(t, 25*time.Second, "the lag to end", func() bool { return r.Status().Lag == "" })
		})
	}
}
