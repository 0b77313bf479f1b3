package baracoda

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/readers"
)

// stores has the ways in which stored captures come: the key frame_format, and the operating mode.
var stores = map[string][2]string{
	"no data loss": {"ack", "00"}, "batch with ACK": {"ack", "01"}, "batch": {"framed", "01"}, "left over": {"framed", "00"},
}

func TestStoredCaptures(t *testing.T) {
	for name, store := range stores {
		run := func(what string, count int, test func(*rig, func() bool)) {
			subject.Run(t, name+" "+what, func(r *rig) {
				r.Configure(`{"frame_format":"` + store[0] + `"}`)
				program(r, "64"+store[1], "E8 04", "6C 1A0201080000")
				var ids [][]byte
				for n := range count {
					ids = append(ids, uid(n+1))
					scanner(r).Store(ids[n])
				}
				test(r, func() bool {
					released := scanner(r).Released()
					return slices.EqualFunc(released[:min(count, len(released))], ids, bytes.Equal)
				})
			})
		}
		run("publishes each once, between commands", 600, func(r *rig, released func() bool) {
			r.Connect()
			r.Do("get_status", "{}")
			r.Until("the release", released)
			reads := r.Events(event.TagRead)
			for n, e := range reads {
				if !bytes.Equal(e.Tag.ID, uid(n+1)) || !e.Stored || !e.DeviceTime.Equal(time.Date(2026, 2, 1, 8, 0, 0, 0, time.UTC)) {
					r.Fatalf("read %d is %s", n, e.AppendJSON(nil))
				}
			}
			if scanner(r).ScanBarcode(ean); len(reads) != 600 || r.Await(event.BarcodeRead).Stored != (store[1] == "01") {
				r.Errorf("%d reads, then %+v", len(reads), r.Await(event.BarcodeRead))
			}
		})
		run("waits for the disk", 3, func(r *rig, released func() bool) {
			r.StallDisk()
			r.Connect()
			time.Sleep(10 * time.Minute)
			if r.Do("get_status", "{}"); scanner(r).Released() != nil || acks(r) != nil {
				r.Fatal("the scanner was told to forget")
			}
			r.ResumeDisk(nil)
			if r.Until("the release", released); len(r.Events(event.TagRead)) != 3 {
				r.Errorf("%d reads", len(r.Events(event.TagRead)))
			}
		})
		run("takes again what was dropped", 3, func(r *rig, released func() bool) {
			r.StallDisk()
			r.Connect()
			time.Sleep(time.Minute)
			r.Forget()
			r.ResumeDisk(errors.New("the disk is full"))
			r.Until("the release", released)
			if reads := r.Events(event.TagRead); len(reads) != 3 || !reads[0].Stored || !reads[2].Stored {
				r.Errorf("got %+v", reads)
			}
		})
		run("loses none that joins them", 3, func(r *rig, _ func() bool) {
			r.StallDisk()
			r.Connect()
			time.Sleep(time.Second)
			scanner(r).Store(uid(4))
			r.ResumeDisk(nil)
			if r.Until("the release", func() bool { return len(scanner(r).Released()) == 4 }); len(r.Events(event.TagRead)) != 4 {
				r.Errorf("%d reads", len(r.Events(event.TagRead)))
			}
		})
		run("settles at shutdown", 1, func(r *rig, released func() bool) {
			r.StallDisk()
			r.Connect()
			r.AwaitRead(uid(1))
			time.AfterFunc(500*time.Millisecond, func() { r.ResumeDisk(nil) })
			if err := r.Stop(); err != nil {
				r.Fatal(err)
			}
			r.Until("the release", released)
		})
		run("leaves them at shutdown if the disk is stalled", 1, func(r *rig, _ func() bool) {
			r.StallDisk()
			r.Connect()
			r.AwaitRead(uid(1))
			if err := r.Stop(); err != nil || program(r, "F8") != "0001" {
				r.Errorf("stopped with %v, and left %s", err, program(r, "F8"))
			}
		})
	}
	subject.Run(t, "does not erase a batch that came incomplete", func(r *rig) {
		r.Configure(`{"frame_format":"framed"}`)
		program(r, "64 01")
		for n := range 200 {
			scanner(r).Store(uid(n))
		}
		r.Connect()
		r.Port.SetFault(sim.Silent)
		time.Sleep(100 * time.Millisecond)
		r.Port.SetFault(sim.Healthy)
		r.Until("the release", func() bool { return scanner(r).Released() != nil })
		for n := range 200 {
			if r.Reads(uid(n)) == nil {
				r.Fatalf("scan %d was lost", n)
			}
		}
	})
	subject.Run(t, "leaves a batch alone in the raw format", func(r *rig) {
		r.Configure(`{"frame_format":"raw"}`)
		scanner(r).Store(uid(1))
		r.Connect()
		r.Refused("upload_stored", "{}", readers.Unsupported)
		if time.Sleep(time.Minute); program(r, "F8") != "0001" {
			r.Error("the batch is gone")
		}
	})
}
