package idblue

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/readers"
)

// storeScans stores scans of the tags numbered from and up, and returns their ids.
func storeScans(r *rig, from, count int) (ids [][]byte) {
	for n := from; n < from+count; n++ {
		ids = append(ids, []byte{0xE0, 0x04, 0x01, 0, 0, 0, byte(n >> 8), byte(n)})
		reader(r).Store(ids[n-from])
	}
	return ids
}

func expectStored(r *rig, published, released [][]byte) {
	r.Helper()
	var got [][]byte
	for _, e := range r.Events(event.TagRead) {
		if e.Stored {
			got = append(got, e.Tag.ID)
		}
	}
	if gone := reader(r).Released(); !slices.EqualFunc(got, published, bytes.Equal) || !slices.EqualFunc(gone, released, bytes.Equal) || r.Ended() {
		r.Errorf("published %X, want %X\nreleased %X, want %X\nended: %t", got, published, gone, released, r.Ended())
	}
}

func TestStoredScans(t *testing.T) {
	subject.Run(t, "carry the time and the first byte", func(r *rig) {
		r.Settings.Zone = time.FixedZone("", -5*3600)
		untimed := storeScans(r, 0, 1)[0]
		if err := r.Tag.Write(sim.User, 0, []byte{0x2A}, nil); err != nil {
			r.Fatal(err)
		}
		byButton(r)
		r.Do("set_disconnected_mode", `{"mode":"store"}`)
		if e := r.AwaitRead(untimed); !e.Stored || !e.DeviceTime.IsZero() || r.Stop() != nil {
			r.Errorf("got %+v", e)
		}
		time.Sleep(time.Hour)
		reader(r).Press()
		pressed := time.Now()
		time.Sleep(time.Hour)
		r.Connect()
		if e := r.AwaitRead(r.Tag.ID()); !e.Stored || pressed.Sub(e.DeviceTime.Time).Abs() > 2*time.Second || e.Memory.Data.String() != "2A" {
			r.Errorf("got %s", e.AppendJSON(nil))
		}
	})
	subject.Run(t, "take turns with scanning and commands, and outlast a slow erase", func(r *rig) {
		ids := storeScans(r, 0, 1000)
		present(r, idbluesim.Quirks{SlowErase: true})
		if r.Do("beep", "{}"); r.Reads(ids[999]) != nil {
			r.Error("the scan and the command waited for the whole store")
		}
		time.Sleep(time.Minute)
		expectStored(r, ids, ids)
	})
	subject.Run(t, "wait for the disk, and are counted again", func(r *rig) {
		ids := storeScans(r, 0, 3)
		r.StallDisk()
		present(r, idbluesim.Quirks{})
		time.Sleep(10 * time.Minute)
		r.Do("load_properties", "{}")
		time.Sleep(time.Second)
		expectStored(r, ids, nil)
		ids = append(ids, storeScans(r, 3, 2)...)
		r.ResumeDisk(nil)
		time.Sleep(time.Minute)
		expectStored(r, ids, ids)
	})
	subject.Run(t, "are taken again when they were dropped", func(r *rig) {
		ids := storeScans(r, 0, 3)
		r.StallDisk()
		byButton(r)
		time.Sleep(time.Minute)
		r.ResumeDisk(errors.New("full"))
		r.StallDisk()
		time.Sleep(time.Minute)
		expectStored(r, slices.Concat(ids, ids), nil)
		r.ResumeDisk(nil)
		time.Sleep(time.Minute)
		expectStored(r, slices.Concat(ids, ids), ids)
	})
	subject.Run(t, "are settled at shutdown", func(r *rig) {
		ids := storeScans(r, 0, 3)
		r.StallDisk()
		r.Connect()
		r.AwaitRead(ids[2])
		time.AfterFunc(500*time.Millisecond, func() { r.ResumeDisk(nil) })
		if err := r.Stop(); err != nil || len(reader(r).Released()) != 3 {
			r.Errorf("stopped with %v, and released %X", err, reader(r).Released())
		}
	})
	subject.Run(t, "are published once by a reader that cannot erase", func(r *rig) {
		ids := storeScans(r, 0, 3)
		present(r, idbluesim.Quirks{NoErase: true})
		time.Sleep(time.Minute)
		expectStored(r, ids, nil)
	})
	subject.Run(t, "are kept as records when they make no sense", func(r *rig) {
		reader(r).Store(make([]byte, 8))
		r.Connect()
		if e := r.Await(event.ReaderRecord); len(e.Record.Data) != 16 {
			r.Errorf("got %+v", e.Record)
		}
	})
	subject.Run(t, "are not erased on the word of a late count", func(r *rig) {
		ids := storeScans(r, 0, 3)
		r.Hook().Set(sim.Rule{Request: "60", Reaction: sim.Delay, Lateness: 3 * time.Second})
		byButton(r)
		time.Sleep(time.Minute)
		expectStored(r, ids, nil)
	})
	subject.Run(t, "can be left alone", func(r *rig) {
		r.Configure(`{"collect_stored":false}`)
		storeScans(r, 0, 3)
		r.Connect()
		time.Sleep(time.Minute)
		expectStored(r, nil, nil)
	})
}

func TestFactoryResetErasesNoUnpublishedScan(t *testing.T) {
	for _, c := range [][2]string{{"factory_reset", "{}"}, {"raw", `{"data":"74"}`}} {
		subject.Run(t, c[0]+" publishes them first", func(r *rig) {
			byButton(r)
			time.Sleep(time.Second)
			ids := storeScans(r, 0, 100)
			_, _ = r.Try(c[0], c[1]) // raw gets no answer
			time.Sleep(time.Second)
			if got := len(r.Events(event.TagRead)); got != len(ids) || len(reader(r).Released()) != len(ids) || reader(r).Connected() {
				r.Errorf("published %d, and released %d; reset: %t", got, len(reader(r).Released()), !reader(r).Connected())
			}
		})
		for name, obstacle := range map[string]func(*rig){
			"the disk is stalled":    func(r *rig) { r.StallDisk() },
			"they are not collected": func(r *rig) { r.Configure(`{"collect_stored":false}`) },
			"they cannot be read":    func(r *rig) { r.Hook().Set(sim.Rule{Request: "61", Reaction: sim.Refuse}) },
		} {
			subject.Run(t, c[0]+" is refused while "+name, func(r *rig) {
				storeScans(r, 0, 3)
				obstacle(r)
				byButton(r)
				if r.Refused(c[0], c[1], readers.Busy); reader(r).Stored() != 3 {
					r.Errorf("%d are left", reader(r).Stored())
				}
			})
		}
	}
}

func TestAMissedRequestRepeatsNoStoredScan(t *testing.T) {
	for _, request := range []string{"60", "61", "62"} {
		for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore} {
			subject.Run(t, request+" "+reaction.String(), func(r *rig) {
				ids := storeScans(r, 0, 3)
				r.Hook().Set(sim.Rule{Request: request, Reaction: reaction, Once: true})
				r.Connect()
				time.Sleep(2 * time.Minute)
				expectStored(r, ids, ids)
			})
		}
	}
}
