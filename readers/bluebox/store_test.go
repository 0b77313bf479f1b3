package bluebox

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

var errDisk = errors.New("the disk is full")

// scanned queues tags by their number in the series, and returns their ids.
func scanned(r *rig, tags ...int) (ids [][]byte) {
	for _, n := range tags {
		ids = append(ids, subject.NewTag(n).ID())
		reader(r).Store(subject.NewTag(n).ID())
	}
	return ids
}

// expect lets things settle, and checks the tags published and the entries left on the reader.
func expect(r *rig, left int, tags ...int) {
	r.Helper()
	time.Sleep(15 * time.Second)
	var got []int
	for _, e := range r.Events(event.TagRead) {
		got = append(got, int(e.Tag.ID[11]-0xE7))
	}
	if queued, records := reader(r).Waiting(); !slices.Equal(got, tags) || queued+records != left || r.Ended() {
		r.Fatalf("published %v and left %d, want %v and %d; ended: %t", got, queued+records, tags, left, r.Ended())
	}
}

func TestQueue(t *testing.T) {
	subject.Run(t, "marks what waited as stored, also when stopped", func(r *rig) {
		ids := scanned(r, 1, 2, 2, 3)
		r.Settings.Inventory, r.Settings.Stopped = false, true
		r.Connect()
		expect(r, 0, 1, 2, 2, 3)
		if !slices.EqualFunc(reader(r).Released(), ids, bytes.Equal) || r.Recorded().Sightings != nil {
			r.Errorf("released %X, and saw %v", reader(r).Released(), r.Recorded().Sightings)
		}
		r.Do("start_inventory", "{}")
		if r.Device.Field().Add(r.Tag); r.AwaitRead(r.Tag.ID()).Stored {
			r.Error("a live read is marked as stored")
		}
	})
	subject.Run(t, "runs commands while it takes in a full queue", func(r *rig) {
		scanned(r, make([]int, queueCapacity)...)
		r.StallDisk()
		r.Connect()
		r.ResumeDisk(nil)
		r.Do("count_records", "{}")
		expect(r, 0, make([]int, queueCapacity)...)
		requests := r.Sent()
		after := requests[slices.IndexFunc(requests, func(m []byte) bool { return code(m[2]) == countRecords }):]
		if !slices.ContainsFunc(after, func(m []byte) bool { return code(m[2]) == dequeue }) {
			r.Error("the command waited for the whole queue")
		}
	})
	subject.Run(t, "dequeues nothing while the disk is stalled", func(r *rig) {
		scanned(r, 1, 2)
		r.StallDisk()
		r.Connect()
		time.Sleep(10 * time.Minute)
		r.Do("get_info", "{}")
		r.Refused("reboot", "{}", readers.Busy)
		expect(r, 2, 1)
		r.ResumeDisk(nil)
		expect(r, 0, 1, 2)
	})
	subject.Run(t, "takes a dropped entry again", func(r *rig) {
		scanned(r, 1, 2)
		r.StallDisk()
		r.Connect()
		expect(r, 2, 1)
		r.ResumeDisk(errDisk)
		expect(r, 0, 1, 1, 2)
	})
	subject.Run(t, "does not dequeue twice when the answer is lost", func(r *rig) {
		scanned(r, 1, 1, 2)
		reader(r).LoseAnswer(0x07)
		reader(r).LoseAnswer(0x07)
		r.Connect()
		expect(r, 0, 1, 1, 2)
	})
	subject.Run(t, "does not dequeue the entry that took the first one's place", func(r *rig) {
		scanned(r, 1)
		r.StallDisk()
		r.Connect()
		expect(r, 1, 1)
		r.Device.Restart()
		scanned(r, 2)
		expect(r, 1, 1)
		r.ResumeDisk(nil)
		expect(r, 0, 1, 2)
	})
	subject.Run(t, "does not repeat an entry that the reader will not dequeue", func(r *rig) {
		r.Configure(`{"mode":"spontaneous"}`)
		reader(r).Configure(setup{Refuses: []byte{0x07}})
		scanned(r, 1)
		r.Connect()
		time.Sleep(2 * time.Minute)
		expect(r, 1, 1)
	})
	subject.Run(t, "settles at shutdown", func(r *rig) {
		scanned(r, 1, 2)
		r.StallDisk()
		r.Connect()
		time.Sleep(time.Second + 220*time.Millisecond) // between two waits for the receipt
		time.AfterFunc(100*time.Millisecond, func() { r.ResumeDisk(nil) })
		if err := r.Stop(); err != nil || len(reader(r).Released()) != 1 || len(r.Events(event.TagRead)) != 1 {
			r.Errorf("stopped with %v, and released %X", err, reader(r).Released())
		}
	})
	subject.Run(t, "takes in the queue before a reboot", func(r *rig) {
		r.Connect()
		ids := scanned(r, 1, 2)
		if r.Do("reboot", "{}"); !slices.EqualFunc(reader(r).Released(), ids, bytes.Equal) {
			r.Errorf("released %X", reader(r).Released())
		}
	})
	subject.Run(t, "gets past an entry that is no tag", func(r *rig) {
		reader(r).StoreGarbage([]byte{0xAB, 0xCD})
		scanned(r, 1)
		r.Connect()
		if expect(r, 0, 1); r.Await(event.ReaderFault).Fault.Code.String() != "ABCD" {
			r.Errorf("got %+v", r.Await(event.ReaderFault).Fault)
		}
	})
}

func TestSpontaneous(t *testing.T) {
	for first, keys := range map[string]string{"queue": `{"poll_interval":"50ms"}`, "message": `{"mode":"spontaneous"}`} {
		subject.Run(t, "publishes each appearance once when the "+first+" is first", func(r *rig) {
			r.Configure(keys)
			arrive(r, setup{Spontaneous: true})
			for range 2 {
				r.Device.Field().Remove(r.Tag)
				time.Sleep(2 * time.Second)
				r.Device.Field().Add(r.Tag)
				time.Sleep(time.Second)
			}
			expect(r, 0, 0, 0, 0)
		})
	}
	subject.Run(t, "takes from the queue what no message announced", func(r *rig) {
		r.Configure(`{"mode":"spontaneous"}`)
		arrive(r, setup{Spontaneous: true})
		scanned(r, 0, 1)
		expect(r, 0, 0, 0, 1)
	})
	subject.Run(t, "takes from the queue a message that was dropped", func(r *rig) {
		r.Configure(`{"mode":"spontaneous"}`)
		r.StallDisk()
		arrive(r, setup{Spontaneous: true})
		r.Device.Field().Add(subject.NewTag(1))
		expect(r, 2, 0, 1)
		r.ResumeDisk(errDisk)
		expect(r, 0, 0, 1, 0, 1)
	})
}

func TestRecords(t *testing.T) {
	subject.Run(t, "leaves them alone by default", func(r *rig) {
		reader(r).AddRecord([]byte("one"))
		r.Connect()
		if expect(r, 1); r.Events(event.ReaderRecord) != nil {
			r.Errorf("got %v", r.Recorded().Events)
		}
	})
	subject.Run(t, "unqueues each once it is stored", func(r *rig) {
		r.Configure(`{"records":true}`)
		reader(r).AddRecord([]byte("one"))
		reader(r).AddRecord([]byte("two"))
		r.StallDisk()
		r.Connect()
		expect(r, 2)
		r.ResumeDisk(errDisk)
		expect(r, 0)
		var got []string
		for _, e := range r.Events(event.ReaderRecord) {
			if got = append(got, string(e.Record.Data)); !e.Stored || e.Record.Index != len(got)/3 {
				r.Errorf("got %+v, stored: %t", e.Record, e.Stored)
			}
		}
		if !slices.Equal(got, []string{"one", "one", "two"}) || sent(r, 0x35) != 0 {
			r.Errorf("got %q", got)
		}
	})
}
