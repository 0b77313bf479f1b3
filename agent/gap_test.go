package agent

import (
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

func TestALostLinkGivesAGapOnlyIfTheReaderScanned(t *testing.T) {
	g := newGateway(t, "")
	dock, idle := g.add("dock", ""), g.add("idle", "inventory = false")
	began := time.Now().Truncate(time.Millisecond)
	g.run(dock, idle)
	for _, d := range []*device{dock, idle} {
		d.port.Unplug()
		g.awaitState(d, envelope.Offline)
	}
	away := time.Now().Truncate(time.Millisecond)
	for _, d := range []*device{dock, idle} {
		if err := d.port.Plug(); err != nil {
			t.Fatal(err)
		}
		g.awaitState(d, envelope.Online)
	}
	if err := g.Stop(); err != nil {
		t.Fatal(err)
	}
	gaps := g.published(event.ReaderGap)
	if len(gaps) != 1 || gaps[0].Reader != "dock" {
		t.Fatalf("got %+v", gaps)
	}
	if gap := gaps[0].Gap; gap.First.Before(began) || gap.First.After(away) || gap.Last.Before(away) || gap.Reason != "link_lost" {
		t.Errorf("got %+v for a link that was down at %s", gap, away)
	}
}

func TestAGapGoesOnOverAReloadAndEndsWithAStop(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	dock.port.Unplug()
	g.awaitState(dock, envelope.Offline)
	dock.keys = "zone = 'door'"
	g.Reload(g.parse())
	if err := g.Stop(); err != nil {
		t.Fatal(err)
	}
	if gaps := g.published(event.ReaderGap); len(gaps) != 2 || !gaps[0].Gap.First.Equal(gaps[1].Gap.Last.Time) {
		t.Errorf("got %+v", gaps)
	}
}

func TestAStopGivesAGapIfTheLinkHadDiedUnnoticed(t *testing.T) {
	g := newGateway(t, "")
	dock := g.add("dock", "")
	g.run(dock)
	dock.port.SetFault(sim.Silent)
	if err := g.Stop(); err != nil || len(g.published(event.ReaderGap)) != 1 {
		t.Errorf("stopped with %v, after %+v", err, g.published(event.ReaderGap))
	}
}
