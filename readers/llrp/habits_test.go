package llrp

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestAPulledCable(t *testing.T) {
	subject.Run(t, "costs an Impinj only the reads until it notices", func(r *rig) {
		const tags, stay = 150, 200 * time.Millisecond
		q := llrpsim.LikeImpinj()
		q.AntennaCheck = 9800 * time.Millisecond // longer than the monitor waits
		present(r, q, `{}`)
		r.Device.Field().Remove(r.Tag)
		r.Port.SetFault(sim.Silent)
		for n := 1; n <= tags; n++ {
			passBy(r, n)
			time.Sleep(stay)
		}
		reader(r).SetInput(2, true)
		r.Port.SetFault(sim.Healthy)
		r.Until("the link to be given up", r.Ended)
		r.Forget()
		r.Connect()
		held := r.Events(event.TagRead)
		if lost := time.Duration(tags-len(held)) * stay; lost > 8*time.Second || slices.ContainsFunc(held, isLive) {
			r.Errorf("%d reads were held, and those of %s lost", len(held), lost)
		}
		wantJSON(r, r.Await(event.ReaderInputs), `"high":[2],"low":[1,3,4]`, `!"stored"`) // it holds no events
	})
}

func isLive(e event.Event) bool { return !e.Stored }

func antennaEvents(r *rig) string {
	var states []string
	for _, e := range r.Events(event.ReaderAntenna) {
		states = append(states, fmt.Sprint(e.Antenna, " ", e.State))
	}
	return strings.Join(states, ", ")
}

func TestASlowAntennaCheck(t *testing.T) {
	for _, maker := range []int{llrpsim.Impinj, llrpsim.Plain} {
		for _, takes := range []time.Duration{3 * time.Second, 9800 * time.Millisecond} {
			subject.Run(t, fmt.Sprint(maker, " ", takes), func(r *rig) {
				present(r, llrpsim.Quirks{Manufacturer: maker, Antennas: 3, AntennaCheck: takes}, `{}`)
				time.Sleep(3 * pollInterval)
				began := time.Now()
				config := r.Do("get_config", `{}`)
				if got := antennaEvents(r); got != "1 connected, 2 connected, 3 lost" || r.Ended() || time.Since(began) > time.Second {
					r.Errorf("got %q, and get_config took %s; ended: %t", got, time.Since(began), r.Ended())
				}
				if !strings.Contains(config, `"antenna":3,"connected":false`) {
					r.Errorf("got %s", config)
				}
			})
		}
	}
}

func TestAnAntennaThatReadsIsNotLost(t *testing.T) {
	subject.Run(t, "whatever the reader says", func(r *rig) {
		reader(r).SetAntennaSeen(1, false)
		present(r, llrpsim.LikePlain(), `{}`)
		if time.Sleep(3 * pollInterval); antennaEvents(r) != "1 lost, 2 connected, 1 connected" {
			r.Errorf("got %q", antennaEvents(r))
		}
	})
	subject.Run(t, "but the reads that its loss has overtaken prove nothing", func(r *rig) {
		present(r, llrpsim.LikeImpinj(), `{}`)
		reader(r).SetAntenna(1, false, true)
		if time.Sleep(3 * pollInterval); antennaEvents(r) != "1 connected, 2 connected, 1 lost" {
			r.Errorf("got %q", antennaEvents(r))
		}
	})
}

func TestEveryAntennaOfAZebraGetsItsTurn(t *testing.T) {
	for name, noExtensions := range map[string]bool{"with its extensions": false, "without": true} {
		subject.Run(t, name, func(r *rig) {
			q := llrpsim.LikeZebra()
			q.NoExtensions, r.Settings.Refresh = noExtensions, time.Second
			reader(r).Place(r.Tag, sim.Signals{8: -60})
			present(r, q, `{}`)
			if time.Sleep(time.Minute); !noExtensions {
				r.CheckRefresh()
			}
			r.Do("write_tag", writeFirstTag)
			if round := r.Do("inventory", `{}`); !strings.Contains(round, `"antenna":8`) || !written(r.Tag) {
				r.Errorf("written: %t; the inventory gave %s", written(r.Tag), round)
			}
		})
	}
}

func TestInputsArePublishedOnEachConnection(t *testing.T) {
	subject.Run(t, "a Zebra's are high with nothing on them", func(r *rig) {
		present(r, llrpsim.LikeZebra(), `{}`)
		loseLink(r)
		r.Connect()
		time.Sleep(3 * pollInterval)
		levels := r.Events(event.ReaderInputs)
		if len(levels) != 2 {
			r.Fatalf("got %+v", levels)
		}
		wantJSON(r, levels[1], `"high":[1,2,3,4],"low":[]`)
	})
	subject.Run(t, "and when a change was not told", func(r *rig) {
		r.Hook().Set(sim.Rule{Request: "SET_READER_CONFIG NotificationSpec", Reaction: sim.Refuse})
		r.Connect()
		r.Await(event.ReaderInputs)
		r.Forget()
		reader(r).SetInput(3, true)
		wantJSON(r, r.Await(event.ReaderInputs), `"high":[3],"low":[1,2,4]`)
	})
}

func TestReportsThatAreOvertaken(t *testing.T) {
	subject.Run(t, "are in the inventory's result", func(r *rig) {
		r.Settings.Inventory = false
		reader(r).SetQuirks(llrpsim.LikeImpinj())
		r.Connect()
		time.AfterFunc(roundTime-150*time.Millisecond, func() { r.Device.Field().Add(r.Tag) })
		if round := r.Do("inventory", `{}`); !strings.Contains(round, firstTag) {
			r.Errorf("got %s", round)
		}
	})
	subject.Run(t, "are published before a stop", func(r *rig) {
		present(r, llrpsim.LikeImpinj(), `{}`)
		last := passBy(r, 1)
		if err := r.Stop(); err != nil || r.Reads(last) == nil {
			r.Errorf("stopped with %v, and the last read is lost", err)
		}
	})
	for delay, want := range map[time.Duration]readers.Code{3 * time.Second: "", time.Minute: readers.DeviceError} {
		subject.Run(t, fmt.Sprint("never make a tag absent that was written, after ", delay), func(r *rig) {
			reader(r).SetQuirks(llrpsim.Quirks{ReportDelay: delay})
			r.Device.Field().Add(r.Tag)
			r.Connect()
			if _, err := r.Try("write_tag", writeFirstTag); !written(r.Tag) || (err == nil) != (want == "") || err != nil && err.Code != want {
				r.Errorf("written: %t, with %v", written(r.Tag), err)
			}
		})
	}
}

func TestAVisit(t *testing.T) {
	subject.Run(t, "leaves a killed agent's reader holding its reports", func(r *rig) {
		present(r, llrpsim.LikeImpinj(), `{}`)
		loseLink(r)
		held, state := passBy(r, 1), reader(r).State()
		if r.Examination(); reader(r).State() != state {
			r.Errorf("the reader was\n%s\nand is\n%s", state, reader(r).State())
		}
		r.Connect()
		if r.AwaitRead(held); r.Stop() != nil || reader(r).Status().Holds {
			r.Error("the next run did not give the settings back")
		}
	})
	subject.Run(t, "scans again after a lost link", func(r *rig) {
		r.Settings.Visit = true
		present(r, llrpsim.Quirks{}, `{}`)
		loseLink(r)
		r.Forget()
		r.Connect()
		r.AwaitRead(r.Tag.ID())
	})
}
