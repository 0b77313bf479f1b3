package canbus

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/readers"
)

// everyWay runs a test of a reader that has answered once. Its change function changes the bus, and
// returns the link: the same one, or a new one on a bus that stayed open or was closed meanwhile.
func everyWay(t *testing.T, test func(t *testing.T, r *rig, reader *device, change func(func()) readers.Link)) {
	for _, way := range []string{"link stays open", "bus stays open", "bus is reopened"} {
		t.Run(way, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				reader := r.plug(gateName, gate)
				l := r.open(gate)
				r.reaches(l, reader)
				if way == "bus stays open" {
					r.open(dock)
				}
				test(t, r, reader, func(f func()) readers.Link {
					if way == "link stays open" {
						f()
						return l
					}
					l.Close()
					f()
					l = r.open(gate)
					return l
				})
			})
		})
	}
}

func (r *rig) refuses(l readers.Link, stranger *device) {
	r.t.Helper()
	for range 2 {
		if err := l.Send(short); !errors.Is(err, os.ErrDeadlineExceeded) {
			r.t.Fatalf("got %v", err)
		}
		r.pass(time.Minute)
	}
	r.do(func() { _ = stranger.Send(j1939.ProprietaryB, j1939.Global, short, nil) })
	if stranger.got != 0 || len(l.Received()) != 0 {
		r.t.Fatal("the stranger was taken for the reader")
	}
}

func TestReaderIsFollowedAndItsUsurperNeverUsed(t *testing.T) {
	everyWay(t, func(t *testing.T, r *rig, reader *device, change func(func()) readers.Link) {
		var usurper *device
		r.reaches(change(func() { usurper = r.plug(strongTwin, gate) }), reader)
		if reader.Address() == gate {
			t.Fatal("the reader did not move")
		}
		r.unplug(reader)
		if l := change(func() {}); l.Send(long) == nil || usurper.got != 0 {
			t.Fatal("the usurper was taken for the reader")
		}
		r.reaches(change(func() { reader = r.plug(gateName, gate) }), reader)
	})
}

func TestReaderThatCannotMove(t *testing.T) {
	withRig(t, func(_ *testing.T, r *rig) {
		r.plug(gateName&^j1939.Movable, gate)
		l := r.open(gate)
		r.refuses(l, r.plug(strongTwin&^j1939.Movable, gate))
	})
}

func TestReplacementWorksByItself(t *testing.T) {
	for _, name := range []j1939.Name{weakerTwin, strongTwin} {
		everyWay(t, func(_ *testing.T, r *rig, reader *device, change func(func()) readers.Link) {
			r.reaches(change(func() {
				r.unplug(reader)
				reader = r.plug(name, gate)
				r.pass(time.Second)
			}), reader)
		})
	}
}

func TestMovedReaderIsReplacedAtTheConfiguredAddress(t *testing.T) {
	everyWay(t, func(_ *testing.T, r *rig, reader *device, change func(func()) readers.Link) {
		var usurper *device
		r.reaches(change(func() { usurper = r.plug(foreignName, gate) }), reader)
		r.reaches(change(func() {
			r.unplug(reader)
			r.unplug(usurper)
			reader = r.plug(weakerTwin, gate)
			r.pass(time.Second)
		}), reader)
	})
}

func TestAnotherManufacturersDeviceIsNoReplacement(t *testing.T) {
	everyWay(t, func(_ *testing.T, r *rig, reader *device, change func(func()) readers.Link) {
		var stranger *device
		l := change(func() {
			r.unplug(reader)
			stranger = r.plug(foreignName, gate)
		})
		r.refuses(l, stranger)
	})
}

func TestOneReaderOnAnothersAddress(t *testing.T) {
	withRig(t, func(_ *testing.T, r *rig) {
		reader := r.plug(gateName, gate)
		l, absent := r.open(gate), r.open(0x80)
		r.plug(foreignName, gate) // the reader moves to 0x80
		r.refuses(absent, reader)
		<-l.Received() // the broadcast is the moved reader's
		r.reaches(l, reader)
	})
}

func TestDeviceThatNeverAnsweredIsForgotten(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		mute := &device{Node: j1939.NewNode(j1939.Config{Name: j1939.Movable | foreignName, Address: gate})}
		r.do(func() { r.segment = append(r.segment, mute.Node) })
		l := r.open(gate)
		must(t, l.Send(short))
		reader := r.plug(gateName, gate)
		l.Close()
		r.reaches(r.open(gate), reader)
	})
}

func TestWeGiveWay(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		reader := r.plug(gateName, gate)
		l := r.open(gate)
		r.plug(foreignName, us)
		if r.reaches(l, reader); reader.Locate(nameFor("gw1")) != 0x81 {
			t.Errorf("we are at %d, not at the first address that is no reader's", reader.Locate(nameFor("gw1")))
		}
		for a := byte(247); a >= 0x81; a-- {
			r.inject(j1939.Claim(j1939.Name(a), a).String())
		}
		if _, open := <-l.Received(); open || !errors.Is(l.Err(), j1939.ErrNoAddress) {
			t.Errorf("with every address taken: %v", l.Err())
		}
		r.pass(0)
		equal(t, r.frames[len(r.frames)-1:], j1939.Claim(nameFor("gw1"), j1939.Null).String())
	})
}
