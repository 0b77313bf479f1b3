package baracoda

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// storeBatch puts the scanner into an operating mode, and stores the tags from 1 to count.
func storeBatch(r *rig, mode string, count int) {
	program(r, "64"+mode)
	for n := 1; n <= count; n++ {
		scanner(r).Store(uid(n))
	}
}

// expectPublished fails unless the tags from 1 to count were each published once, and the scanner is unlocked.
func expectPublished(r *rig, count int) {
	r.Helper()
	for n := 1; n <= count; n++ {
		if got := len(r.Reads(uid(n))); got != 1 {
			r.Errorf("tag %d was published %d times", n, got)
		}
	}
	if scanner(r).Locked() {
		r.Error("the scanner is locked")
	}
}

func awaitEmpty(r *rig) {
	r.Helper()
	r.Until("an empty scanner", func() bool { return program(r, "F8") == "0000" && !scanner(r).Locked() })
}

func TestCommandsThatEraseInPassing(t *testing.T) {
	for _, c := range [][2]string{
		{"set_operating_mode", `{"mode":"real_time","ack_beep":true}`},
		{"factory_reset", `{}`},
		{"raw", `{"data":"6400"}`},
		{"raw", `{"data":"6500"}`},
		{"raw", `{"data":"CA"}`},
		{"raw", `{"data":"CC"}`},
		{"raw", `{"data":"CE040001"}`},
	} {
		for name, store := range stores {
			run := func(what string, test func(*rig)) {
				subject.Run(t, fmt.Sprint(c, " ", name, " ", what), func(r *rig) {
					r.Configure(`{"frame_format":"` + store[0] + `"}`)
					program(r, "64"+store[1])
					r.Connect()
					time.Sleep(time.Second)
					test(r)
				})
			}
			storeThree := func(r *rig) {
				for n := 1; n <= 3; n++ {
					scanner(r).Store(uid(n))
				}
			}
			run("publishes them first", func(r *rig) {
				r.StallDisk()
				storeThree(r)
				time.AfterFunc(time.Second, func() { r.ResumeDisk(nil) })
				r.Do(c[0], c[1])
				expectPublished(r, 3)
			})
			run("is refused while the disk is stalled", func(r *rig) {
				r.StallDisk()
				storeThree(r)
				r.Refused(c[0], c[1], readers.Busy)
				if program(r, "F8") != "0003" || scanner(r).Locked() {
					r.Errorf("%s are left; locked: %t", program(r, "F8"), scanner(r).Locked())
				}
			})
		}
	}
	for _, request := range []string{"F8", "50 lock"} {
		subject.Run(t, "is refused if the scanner ignores "+request, func(r *rig) {
			r.Hook().Set(sim.Rule{Request: request, Reaction: sim.Ignore})
			storeBatch(r, "01", 3)
			r.Connect()
			r.Refused("set_operating_mode", `{"mode":"real_time"}`, readers.Timeout)
			if scanner(r).Released() != nil || scanner(r).Locked() {
				r.Errorf("released %X; locked: %t", scanner(r).Released(), scanner(r).Locked())
			}
		})
	}
	subject.Run(t, "is refused in the raw format", func(r *rig) {
		r.Configure(`{"frame_format":"raw"}`)
		storeBatch(r, "01", 3)
		r.Connect()
		r.Refused("set_operating_mode", `{"mode":"real_time"}`, readers.Unsupported)
		r.Do("set_operating_mode", `{"mode":"batch"}`) // which it is in
		if scanner(r).Released() != nil {
			r.Error("the captures are erased")
		}
	})
	subject.Run(t, "works in on_connect", func(r *rig) {
		storeBatch(r, "01", 3)
		r.AddPreset("set_operating_mode", `{"mode":"real_time"}`)
		r.Connect()
		expectPublished(r, 3)
		if program(r, "62") != "00" {
			r.Error("the mode was not set")
		}
	})
}

func TestALongUploadInOnConnect(t *testing.T) {
	const count = 600
	start := func(r *rig) {
		storeBatch(r, "01", count)
		r.AddPreset("set_operating_mode", `{"mode":"real_time"}`)
		r.StallDisk()
		r.Start()
		go func() { // a disk that takes 50 ms for each capture
			for !r.Ended() {
				time.Sleep(50 * time.Millisecond)
				r.ResumeDisk(nil)
				r.StallDisk()
			}
		}()
		r.Cleanup(func() { time.Sleep(time.Second) })
	}
	subject.Run(t, "is finished", func(r *rig) {
		start(r)
		r.Until("the reader to be online", func() bool { return r.Connects() > 0 })
		if expectPublished(r, count); time.Since(drivertest.Start) < drainPatience || program(r, "62") != "00" {
			r.Errorf("the mode is %s after %s", program(r, "62"), time.Since(drivertest.Start))
		}
	})
	subject.Run(t, "leaves the scanner unlocked at a stop", func(r *rig) {
		start(r)
		time.Sleep(10 * time.Second)
		locked := scanner(r).Locked()
		if err := r.Stop(); err != nil || !locked || scanner(r).Locked() || scanner(r).Released() != nil {
			r.Errorf("stopped with %v; locked before: %t, and after: %t", err, locked, scanner(r).Locked())
		}
	})
}

// TestEveryMomentOfAnUpload has something happen at each step of the upload of a scanner that takes time to answer.
func TestEveryMomentOfAnUpload(t *testing.T) {
	const count, step, steps = 10, 100 * time.Millisecond, 25
	for _, format := range []string{"ack", "framed"} {
		sweep := func(what string, test func(*rig)) {
			sawLock := false
			for n := range steps {
				subject.Run(t, fmt.Sprint(format, " ", what, " ", n), func(r *rig) {
					r.Configure(`{"frame_format":"` + format + `"}`)
					program(r, "64 01")
					r.Connect()
					time.Sleep(time.Second)
					storeBatch(r, "01", count)
					scanner(r).SetQuirks(baracodasim.Quirks{AnswerTime: step})
					r.Do("upload_stored", "{}")
					time.Sleep(time.Duration(n)*step + step/2)
					sawLock = sawLock || scanner(r).Locked()
					test(r)
				})
			}
			if !sawLock {
				t.Errorf("%s never met the lock", what)
			}
		}
		sweep("a scan", func(r *rig) {
			scanner(r).Store(uid(count + 1))
			awaitEmpty(r)
			expectPublished(r, count+1)
		})
		sweep("a lost link", func(r *rig) {
			reconnect(r)
			awaitEmpty(r)
			for n := 1; n <= count; n++ {
				if r.Reads(uid(n)) == nil {
					r.Errorf("tag %d was lost", n)
				}
			}
		})
		sweep("a killed agent", func(r *rig) {
			r.Settings.Memory = new(readers.Memory)
			reconnect(r)
			if scanner(r).Locked() && program(r, "F8") == "0000" {
				r.Error("the scanner is still locked")
			}
			awaitEmpty(r)
		})
		sweep("a clean stop", func(r *rig) {
			if err := r.Stop(); err != nil || scanner(r).Locked() {
				r.Errorf("stopped with %v; locked: %t", err, scanner(r).Locked())
			}
		})
	}
}

// cutAfterSix loses the link when six of ten captures have been published, and the sixth waits for the disk.
func cutAfterSix(r *rig) {
	storeBatch(r, "01", 10)
	r.StallDisk()
	r.Connect()
	for n := 1; n < 6; n++ {
		r.AwaitRead(uid(n))
		r.Port.SetFault(sim.Late)
		r.ResumeDisk(nil)
		time.Sleep(10 * time.Millisecond)
		r.StallDisk()
		r.Port.SetFault(sim.Healthy)
	}
	r.AwaitRead(uid(6))
	r.Port.Unplug()
	r.Until("the link to be given up", r.Ended)
	if got := len(r.Events(event.TagRead)); got != 6 {
		r.Fatalf("%d were published", got)
	}
}

func TestInterruptedUpload(t *testing.T) {
	subject.Run(t, "publishes each capture once", func(r *rig) {
		cutAfterSix(r)
		r.ResumeDisk(nil)
		reconnect(r)
		awaitEmpty(r)
		expectPublished(r, 10)
	})
	subject.Run(t, "publishes again what the disk dropped", func(r *rig) {
		cutAfterSix(r)
		r.ResumeDisk(errors.New("the disk is full"))
		r.Forget()
		reconnect(r)
		awaitEmpty(r)
		expectPublished(r, 10)
	})
	subject.Run(t, "does not take a new batch for the old one", func(r *rig) {
		cutAfterSix(r)
		r.ResumeDisk(nil)
		r.Forget()
		storeBatch(r, "01", 3)
		reconnect(r)
		awaitEmpty(r)
		expectPublished(r, 3)
	})
}

func TestUploadRequests(t *testing.T) {
	for _, request := range []string{"F8", "CE-00", "CE-02", "50 lock", "50 unlock", "CE-04 erase"} {
		for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore, sim.Delay} {
			for _, once := range []bool{true, false} {
				subject.Run(t, fmt.Sprint(request, " ", reaction, ", once: ", once), func(r *rig) {
					storeBatch(r, "01", 3)
					r.Hook().Set(sim.Rule{Request: request, Reaction: reaction, Once: once, Lateness: 3 * time.Second})
					r.Connect()
					time.Sleep(2 * time.Minute)
					r.Hook().Set()
					if r.Ended() {
						r.Fatal(r.Stop())
					}
					if !once {
						reconnect(r)
					}
					awaitEmpty(r)
					expectPublished(r, 3)
				})
			}
		}
	}
}

func TestLock(t *testing.T) {
	subject.Run(t, "that the user has set outlasts an upload and a lost link", func(r *rig) {
		program(r, "64 01")
		r.Connect()
		time.Sleep(time.Second)
		scanner(r).Store(uid(1))
		r.Do("lock_capture", `{"locked":true}`)
		reconnect(r)
		time.Sleep(time.Minute)
		if !scanner(r).Locked() || len(scanner(r).Released()) != 1 {
			r.Errorf("locked: %t; released %X", scanner(r).Locked(), scanner(r).Released())
		}
	})
	subject.Run(t, "that raw has set outlasts an upload, but not the agent", func(r *rig) {
		program(r, "64 01")
		r.Connect()
		time.Sleep(time.Second)
		scanner(r).Store(uid(1))
		r.Do("raw", `{"data":"5001"}`)
		time.Sleep(time.Minute)
		if locked := scanner(r).Locked(); !locked || r.Stop() != nil || scanner(r).Locked() || len(scanner(r).Released()) != 1 {
			r.Errorf("locked: %t, and then: %t; released %X", locked, scanner(r).Locked(), scanner(r).Released())
		}
	})
	subject.Run(t, "that cannot be undone takes the reader offline", func(r *rig) {
		program(r, "64 01")
		r.Connect()
		r.Hook().Set(sim.Rule{Request: "50 unlock", Reaction: sim.Refuse})
		scanner(r).Store(uid(1))
		r.Until("the connection to end", r.Ended)
		if !strings.Contains(fmt.Sprint(r.Stop()), "stays locked") {
			r.Errorf("ended with %v", r.Stop())
		}
		r.Hook().Set()
		r.Connect()
		expectPublished(r, 1)
	})
	for keyed, left := range map[bool]string{false: "0003", true: "0000"} {
		subject.Run(t, fmt.Sprint("is missing, and erase_unlocked is ", keyed), func(r *rig) {
			r.Configure(fmt.Sprintf(`{"erase_unlocked":%t}`, keyed))
			scanner(r).SetQuirks(baracodasim.Quirks{NoLock: true})
			storeBatch(r, "01", 3)
			r.Connect()
			time.Sleep(time.Hour)
			expectPublished(r, 3)
			if r.Ended() || program(r, "F8") != left {
				r.Errorf("%s are left; ended: %t", program(r, "F8"), r.Ended())
			}
		})
	}
}
