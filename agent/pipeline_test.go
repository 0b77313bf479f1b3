package agent

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/refine/tagstate"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/metrics"
)

const product, stranger = "3074257BF7194E4000001A85", "E200408067100151253014E7"

type rig struct {
	*pipeline
	t       testing.TB
	set     *metrics.Set
	spooled *spool.Reader
}

func newRig(t testing.TB, keys string) rig {
	c, err := config.Parse("f", []byte("agent.id='gw1'\n[readers.dock]\nprotocol='rfe'\naddress='COM1'\n"+keys), nil, protocols.All...)
	if err != nil {
		t.Fatal(err)
	}
	log := slog.New(slog.DiscardHandler)
	rules := newRuleRunner(nil, log)
	s, err := spool.Open(spool.Options{
		Dir: t.TempDir(), MaxSize: 64 << 20, SyncInterval: time.Second, Gap: gapEvents("gw1", rules.Offer),
	})
	if err != nil {
		t.Fatal(err)
	}
	set := metrics.New("test", s.Stats, func() mqtt.Status { return mqtt.Status{} })
	var p *pipeline
	site, _ := newSite(&eventWriter{spool: spools{broker: s}, agent: "gw1", ids: newIDs()}, rules, tagstate.Options{
		Path: filepath.Join(t.TempDir(), "state"), Delay: time.Second / 2, Log: log,
		Snapshot: func() []tagstate.Entry { return p.presentTags() },
	})
	p = newPipeline(c.Readers[0], site, set.Reader("dock", "rfe"))
	site.state.Start()
	t.Cleanup(func() { p.close(); site.close(); site.state.Close(s.Close) })
	p.Watching(true)
	return rig{p, t, set, s.Read()}
}

func read(id string, antenna int) *event.Event {
	tag := event.Tag{ID: testenv.Bytes(id), Technology: event.EPCGen2}
	return &event.Event{Type: event.TagRead, Time: event.At(time.Now()), Antenna: antenna, Tag: tag}
}

// expect compares what has been spooled since the last call.
func (b rig) expect(want ...string) (events []event.Event) {
	b.t.Helper()
	var got []string
	for r, ok := b.spooled.Next(); ok; r, ok = b.spooled.Next() {
		var e event.Event
		if err := json.Unmarshal(r.Payload, &e); err != nil {
			b.t.Fatal(err)
		}
		events = append(events, e)
		got = append(got, fmt.Sprint(strings.TrimPrefix(string(r.Stream), "dock/"), " ", e.Type, " ", e.Count))
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("got %q, want %q", got, want)
	}
	return events
}

func (b rig) page() string {
	page := httptest.NewRecorder()
	b.set.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
	return page.Body.String()
}

func TestAVisit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRig(t, "antennas = {2='door'}\nlabels = {site='north'}")
		for range 3 {
			b.Emit(read(product, 2))
		}
		e := b.expect("presence tag.arrived 1", "tags tag.read 1")[1]
		if e.Zone != "door" || e.Labels["site"] != "north" || e.Tag.EPC.GTIN != "80614141123458" || !strings.HasSuffix(e.ID, "-2") {
			t.Errorf("got %+v", e)
		}
		time.Sleep(2 * time.Second)
		b.expect("tags tag.read 2")
		b.Watching(false)
		time.Sleep(time.Hour)
		if present, err := b.present(10); err != nil || present.Total != 1 || present.Watching || present.Tags[0].Zone != "door" {
			t.Errorf("got %+v, %v", present, err)
		}
		b.expect()
		b.Watching(true)
		time.Sleep(4 * time.Second)
		b.expect("presence tag.departed 3")
	})
}

func TestFiltersAndStoredScans(t *testing.T) {
	b := newRig(t, "include = ['urn:epc:idpat:sgtin:0614141.*.*', 'E2']\nexclude = ['E200']")
	b.Emit(read(stranger, 1))
	b.Seen(read(stranger, 1).Tag, 1)
	b.Emit(read("AABB", 1))
	for range 2 {
		stored := read(product, 1)
		stored.Stored = true
		b.Emit(stored)
	}
	b.expect("tags tag.read 1", "tags tag.read 1")
	for _, series := range []string{
		`rfid_tag_reads_total{antenna="1",reader="dock"} 4`,
		`rfid_tag_reads_filtered_total{reader="dock"} 2`,
		`rfid_tags_present{reader="dock"} 0`,
	} {
		if !strings.Contains(b.page(), series+"\n") {
			t.Errorf("no %s", series)
		}
	}
}

func TestTagsThatStayGiveNoEventsWithPresenceAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRig(t, "publish = ['presence']")
		for range 100 {
			b.Emit(read(product, 1))
			time.Sleep(100 * time.Millisecond)
		}
		b.expect("presence tag.arrived 1")
		stored := read(stranger, 1)
		stored.Stored = true
		b.Emit(stored)
		b.Emit(&event.Event{Type: event.BarcodeRead, Details: event.Details{Barcode: &event.Barcode{Text: "x"}}})
		time.Sleep(time.Minute)
		b.expect("tags tag.read 1", "barcodes barcode.read 0", "presence tag.departed 100")
	})
}

func TestReadsAlone(t *testing.T) {
	b := newRig(t, "publish = ['reads']")
	b.Emit(read(product, 1))
	b.expect("tags tag.read 1")
	if present, err := b.present(10); err != nil || present.Total != 1 {
		t.Errorf("got %+v, %v", present, err)
	}
}

func TestTheReadersZoneIsForAntennasWithNone(t *testing.T) {
	b := newRig(t, "depart_after = '0s'\nzone = 'hall'\nantennas = {2='door'}")
	for antenna, want := range map[int]string{0: "hall", 1: "hall", 2: "door", 258: "hall"} {
		b.Emit(read(product, antenna))
		if got := b.expect("tags tag.read 1")[0].Zone; got != want {
			t.Errorf("antenna %d is in %q, want %q", antenna, got, want)
		}
	}
}

func TestClosingPublishesFoldedReads(t *testing.T) {
	b := newRig(t, "dedupe = '1h'\ndepart_after = '0s'")
	b.Emit(read(product, 1))
	b.Emit(read(product, 1))
	b.close()
	b.expect("tags tag.read 1", "tags tag.read 1")
}

func TestAReceiptCoversAnEventThatWasDroppedEarlier(t *testing.T) {
	b := newRig(t, "")
	huge := &event.Barcode{Text: strings.Repeat("x", 2<<20)}
	b.Emit(&event.Event{Type: event.BarcodeRead, Details: event.Details{Barcode: huge}})
	b.Emit(read(product, 1))
	if <-b.Sync() == nil {
		t.Error("a dropped event was reported as safe")
	}
	if b.Emit(read(stranger, 1)); <-b.Sync() != nil {
		t.Error("the next receipt was spoilt too")
	}
}

func TestManyTagsMakeFewSeries(t *testing.T) {
	b := newRig(t, "max_tags = 100")
	e := read(product, 0)
	for n := range uint32(5000) {
		e.Antenna, e.Tag.EPC = int(n%256), event.EPC{}
		binary.BigEndian.PutUint32(e.Tag.ID[8:], n)
		b.Emit(e)
	}
	page := b.page()
	if n := strings.Count(page, "\nrfid_tag_reads_total"); n != 33 ||
		!strings.Contains(page, `rfid_tags_evicted_total{reader="dock"} 4900`) {
		t.Errorf("%d series of reads in\n%s", n, page)
	}
	if b.set.Forget("dock"); strings.Contains(b.page(), "dock") {
		t.Error("a removed reader still has series")
	}
}

func TestRateAndLatest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRig(t, "dedupe = '0s'\ndepart_after = '0s'")
		for range 100 {
			b.Emit(read(product, 1))
		}
		time.Sleep(time.Second)
		if _, rate := b.activity(); rate[59] != 100 || slices.Max(rate[:59]) != 0 {
			t.Errorf("got %v", rate)
		}
		time.Sleep(64 * time.Second)
		latest := b.site.events.latest()
		if _, rate := b.activity(); slices.Max(rate) != 0 || len(latest) != 64 || !strings.Contains(string(latest[0]), `-100"`) {
			t.Errorf("got %v, and %d events from %s", rate, len(latest), latest[0])
		}
	})
}

func BenchmarkPipeline(b *testing.B) {
	p, e := newRig(b, "dedupe = '0s'\ndepart_after = '0s'"), read(product, 1)
	for b.Loop() {
		e.Tag.EPC = event.EPC{}
		p.Emit(e)
		r, _ := p.spooled.Next()
		p.site.events.spool.broker.Ack(r.Stream, r.Seq)
	}
}

// BenchmarkTrackedTags is the cost of a read from the driver to the spool, with each tag read ten times a window.
func BenchmarkTrackedTags(b *testing.B) {
	for _, order := range []string{"rounds", "random"} {
		for _, tags := range []uint32{10_000, 100_000} {
			b.Run(fmt.Sprint(order, "/tags=", tags), func(b *testing.B) {
				p, e := newRig(b, "dedupe = '1s'\ndepart_after = '1m'"), read(product, 1)
				id, now := e.Tag.ID, time.Now().Add(time.Hour) // ahead of the alarm's clock
				see := func(serial uint32) {
					now = now.Add(time.Second / time.Duration(10*tags))
					binary.BigEndian.PutUint32(id[8:], serial)
					e.Time, e.Tag = event.At(now), event.Tag{ID: id, Technology: event.EPCGen2}
					p.Emit(e)
					if serial%1000 == 0 { // seldom, so that asking an empty spool does not pad the cost
						for r, ok := p.spooled.Next(); ok; r, ok = p.spooled.Next() {
							p.site.events.spool.broker.Ack(r.Stream, r.Seq)
						}
					}
				}
				for serial := range 10 * tags {
					see(serial % tags)
				}
				random := rand.New(rand.NewPCG(1, 2))
				for serial := uint32(0); b.Loop(); serial++ {
					if order == "random" {
						serial = random.Uint32()
					}
					see(serial % tags)
				}
			})
		}
	}
}
