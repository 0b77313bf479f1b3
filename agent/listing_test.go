package agent

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/readers"
)

// present asks for the first page.
func (b rig) present(limit int) (catalog.Present, error) {
	return b.pipeline.present(catalog.PresentQuery{Limit: limit})
}

// stockUp returns an agent whose cabinet has found some tags, on the shelves odd and even.
func stockUp(t testing.TB, tags, products int) (*Agent, rig) {
	b := newRig(t, "antennas = { 1 = 'even', 2 = 'odd' }\npublish = ['presence']")
	b.site.configure(&config.Config{
		Readers: []config.Reader{b.config},
		Site:    config.Site{Location: config.Location{Enabled: true, Settle: time.Second, MaxTags: tags}},
	})
	b.Watching(false)
	for n := range tags {
		e := read(product, 1+n%2)
		binary.BigEndian.PutUint32(e.Tag.ID[4:], 0xF7000000|uint32(n%products)<<6)
		binary.BigEndian.PutUint32(e.Tag.ID[8:], uint32(n))
		b.Emit(e)
	}
	b.change(func() { b.refiner.EndRound(time.Now()) })
	a := &Agent{site: b.site}
	a.readers.Store(&map[string]*reader{})
	return a, b
}

func TestAZoneIsListedWhole(t *testing.T) {
	a, _ := stockUp(t, 5001, 3)
	listed, pages := map[string]int{}, 0
	for q := (catalog.LocationQuery{Zone: "odd", Limit: 1000}); pages == 0 || q.After != ""; pages++ {
		got, err := a.locate(q)
		if err != nil || got.Total != 2500 || len(got.Zones[0].GTINs) != 3 || got.Zones[0].Other != 0 || !strings.HasSuffix(got.LastEvent, "-10002") {
			t.Fatalf("got %d tags, %+v, %+v, %v", got.Total, got.Zones, got.Page, err)
		}
		for _, tag := range got.Tags {
			listed[tag.Zone+tag.ID.String()]++
		}
		q.After = got.Next
	}
	if len(listed) != 2500 || pages != 3 {
		t.Errorf("%d pages listed %d tags", pages, len(listed))
	}
}

func TestLocateCounts(t *testing.T) {
	a, b := stockUp(t, 2*mostGTINs+100, mostGTINs+50)
	first, _ := b.present(1) // the last tag, on the odd shelf
	id := first.Tags[0].ID
	for want, q := range map[string]catalog.LocationQuery{
		"4100: 2000 GTINs, 100 other, 0 listed": {},
		"2050: 1025 GTINs, 0 other, 0 listed":   {Zone: "even"},
		"1: 1 GTINs, 0 other, 1 listed":         {Tag: id, Limit: 9},
		"1: 1 GTINs, 0 other, 0 listed":         {Tag: id, Zone: "odd"},
		"0: 0 GTINs, 0 other, 0 listed":         {Tag: id, Zone: "even", Limit: 9},
	} {
		got, err := a.locate(q)
		var gtins, other int
		for _, z := range got.Zones {
			gtins, other = gtins+len(z.GTINs), other+z.Other
		}
		if text := fmt.Sprintf("%d: %d GTINs, %d other, %d listed", got.Total, gtins, other, len(got.Tags)); text != want || got.Next != "" || err != nil {
			t.Errorf("%+v gave %s, next %q, %v; want %s", q, text, got.Next, err, want)
		}
	}
	if got, err := a.locate(catalog.LocationQuery{Tag: event.Hex{1}, Limit: 9}); got.Total+len(got.Zones) != 0 || err != nil {
		t.Errorf("an unknown tag gave %+v, %v", got, err)
	}
	if _, err := a.locate(catalog.LocationQuery{After: "2"}); readers.AsError(err).Code != readers.BadRequest {
		t.Errorf("a made-up cursor gave %v", err)
	}
}

// BenchmarkLocate asks for the counts of 99,000 tags. The mean includes waits for the state file and for sweeps.
func BenchmarkLocate(b *testing.B) {
	for _, products := range []int{100, 99_000} {
		b.Run(fmt.Sprint("products=", products), func(b *testing.B) {
			a, _ := stockUp(b, 99_000, products)
			var took []time.Duration
			for b.Loop() {
				began := time.Now()
				if got, _ := a.locate(catalog.LocationQuery{}); got.Total != 99_000 {
					b.Fatal(got.Total)
				}
				took = append(took, time.Since(began))
			}
			slices.Sort(took)
			b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
		})
	}
}
