package refine

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// rig is a site with one reader that is watching, on a clock of its own.
type rig struct {
	*Reader
	t      *testing.T
	now    time.Time
	events []string
}

func parseReader(protocol, keys string) (*config.Config, error) {
	text := "location.enabled = true\n[readers.r]\nprotocol = '" + protocol + "'\naddress = 'tcp://192.0.2.1:1'\nzone = 'rest'\n" + keys
	return config.Parse("f", []byte(text), nil, protocols.All...)
}

func newRig(t *testing.T, protocol, keys string) *rig {
	c, err := parseReader(protocol, keys)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, now: time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)}
	publish := func(e *event.Event) {
		if kind, ok := strings.CutPrefix(string(e.Type), "tag."); ok {
			r.events = append(r.events, strings.TrimSpace(fmt.Sprint(kind, " ", e.Tag.ID, " ", e.Count, " ", e.To)))
		}
	}
	site := NewSite(nil, r.now, publish)
	site.Configure(c, r.now)
	r.Reader = site.AddReader(c.Readers[0], Output{Publish: publish, Withhold: func(*event.Event) {}})
	r.Watch(true, r.now)
	return r
}

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	for due, ok := r.site.Due(); ok && !due.After(r.now); due, ok = r.site.Due() {
		r.site.Advance(due)
	}
}

func (r *rig) readOf(id byte, antenna int, dBm int16) *event.Event {
	return &event.Event{
		Type: event.TagRead, Time: event.At(r.now), Tag: event.Tag{ID: event.Hex{id}}, Antenna: antenna,
		Signal: event.Signal{RSSI: event.DBm{Hundredths: 100 * dBm, Valid: dBm != 0}},
	}
}

func (r *rig) tell(antenna int, state string) {
	r.Take(&event.Event{Type: event.ReaderAntenna, Time: event.At(r.now), Antenna: antenna, Details: event.Details{State: state}})
}

func (r *rig) expect(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.events, want) {
		r.t.Fatalf("got %q, want %q", r.events, want)
	}
	r.events = nil
}

func TestWeakReadsAreLeftOut(t *testing.T) {
	r := newRig(t, "llrp", "min_rssi_dbm = -70\nantenna_min_rssi_dbm = { 2 = -60.5, 3 = -80 }")
	for _, c := range []struct {
		antenna int
		dBm     int16
		want    bool
	}{{1, -70, true}, {1, -71, false}, {2, -60, true}, {2, -61, false}, {3, -75, true}, {0, -71, false}, {258, -65, true}, {2, 0, true}} {
		if got := r.Take(r.readOf(1, c.antenna, c.dBm)); got != c.want {
			t.Errorf("%+v gave %v", c, got)
		}
	}
	r.pass(time.Hour)
	r.events = nil
	r.Take(r.readOf(2, 1, -80))
	r.pass(time.Hour)
	r.expect()
}

func TestAWrongMinRSSIIsRefused(t *testing.T) {
	for keys, want := range map[string]string{
		"min_rssi_dbm = 70":                    "min_rssi_dbm: must be a negative number",
		"min_rssi_dbm = nan":                   "min_rssi_dbm: must be a",
		"antenna_min_rssi_dbm = { 2 = -7000 }": "antenna_min_rssi_dbm.2: must be a negative number",
		"antenna_min_rssi_dbm = { 0 = -70 }":   "numbered from 1",
	} {
		if _, err := parseReader("llrp", keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", keys, err)
		}
	}
}

func TestHeldReadsAreFoldedAndStoredScansAreNot(t *testing.T) {
	raw := slices.Repeat([]string{"read 01 1"}, 50)
	for _, c := range []struct {
		protocol, keys string
		want           []string
	}{
		{"llrp", "publish = ['presence']", []string{"read 01 1", "read 01 49"}},
		{"llrp", "publish = ['presence']\ndedupe = '0s'", []string{"read 01 1", "read 01 49"}},
		{"llrp", "dedupe = '0s'", raw},
		{"idblue", "publish = []\ndedupe = '1s'", raw},
		{"rfe", "", raw},
	} {
		for _, end := range []func(*rig){func(r *rig) { r.pass(time.Second) }, (*rig).Close} {
			r := newRig(t, c.protocol, c.keys)
			for range 50 {
				e := r.readOf(1, 1, 0)
				e.Stored = true
				r.Take(e)
			}
			end(r)
			r.expect(c.want...)
		}
	}
}

func TestALostAntenna(t *testing.T) {
	r := newRig(t, "llrp", "antennas = { 1 = 'door' }\npublish = ['presence']")
	sees := func(want string) {
		t.Helper()
		if got := fmt.Sprint(r.Sees("door"), r.Sees("rest"), r.Sees("")); got != want {
			t.Errorf("the door, the rest and any: %s, want %s", got, want)
		}
	}
	r.tell(4, event.Lost) // a port with no antenna
	r.Take(r.readOf(2, 2, 0))
	sees("true true true")
	r.pass(time.Hour)
	r.events = nil

	r.tell(1, event.Lost)
	r.Take(r.readOf(1, 1, 0)) // it was on its way
	r.pass(time.Hour)
	r.expect("arrived 01 1", "moved 01 0 door")
	sees("false true true")
	r.tell(2, event.Lost)
	sees("false false false")

	r.Take(r.readOf(3, 1, 0)) // so it is back, though the reader has not said so
	sees("true false true")
	r.pass(time.Hour)
	if !slices.Contains(r.events, "departed 01 1") || r.site.Locator.Tracked() != 0 {
		t.Errorf("got %q", r.events)
	}
}

func TestSignalsAreRecordedOnlyWhileSomeoneLooks(t *testing.T) {
	r := newRig(t, "llrp", "min_rssi_dbm = -70\nexclude = ['03']\ndepart_after = '1h'")
	r.Take(r.readOf(4, 2, -50))
	if r.survey != nil || !r.Look(r.now) {
		t.Fatal("signals were recorded before the first look")
	}
	for range 140 {
		for _, e := range []*event.Event{r.readOf(1, 1, -50), r.readOf(1, 2, -75), r.readOf(2, 1, -75), r.readOf(3, 1, -50)} {
			r.Take(e)
		}
		r.pass(time.Second / 2)
		if r.Look(r.now) {
			t.Fatal("the record has started again")
		}
	}
	describe := func(id string) string {
		view, _ := r.Describe(id, true, r.now)
		text := view.LeftOut
		for _, a := range view.Antennas {
			text += fmt.Sprintf("[%d: %g/s %g dBm, weak %v, %d s]", a.Antenna, a.Rate, a.Signal.RSSI.Float(), a.Weak, len(a.History))
		}
		return text
	}
	for id, want := range map[string]string{
		"\x01": "[1: 2/s -50 dBm, weak false, 59 s][2: 2/s -75 dBm, weak true, 59 s]",
		"\x02": "min_rssi_dbm[1: 2/s -75 dBm, weak true, 59 s]",
		"\x03": "exclude[1: 2/s -50 dBm, weak false, 59 s]",
		"\x04": "[2: 0/s 0 dBm, weak false, 0 s]",
		"\x05": "",
	} {
		if got := describe(id); got != want {
			t.Errorf("%x is %s, want %s", id, got, want)
		}
	}
	if tags, antennas, _ := r.InView(0, r.now); len(tags) != 4 || len(antennas) != 2 || antennas[0].Tags != 3 || antennas[0].Rate != 6 {
		t.Errorf("got %+v, %+v", tags, antennas)
	}

	r.pass(20 * time.Second)
	if tags, _, _ := r.InView(0, r.now); len(tags) != 2 || describe("\x02") != "[1: 0/s 0 dBm, weak false, 39 s]" {
		t.Errorf("later, %+v are in view, and the weak tag is %s", tags, describe("\x02"))
	}
	if r.pass(10 * time.Second); r.survey != nil {
		t.Error("signals are still recorded")
	}
}

func TestTheRecordOfSignalsIsBounded(t *testing.T) {
	r := newRig(t, "llrp", "min_rssi_dbm = -70")
	r.Look(r.now)
	for n := range 30_000 {
		r.Take(r.readOf(byte(n), 1+n/256, -80))
	}
	if _, antennas, incomplete := r.InView(0, r.now); !incomplete || len(antennas) > 100 {
		t.Errorf("%d antennas; incomplete is %v", len(antennas), incomplete)
	}
	for range 3 {
		r.pass(25 * time.Second)
		r.Look(r.now)
	}
	r.Take(r.readOf(1, 200, -80))
	if tags, _, incomplete := r.InView(0, r.now); incomplete || len(tags) != 1 {
		t.Errorf("later, %d tags; incomplete is %v", len(tags), incomplete)
	}
}
