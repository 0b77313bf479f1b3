package rules

import (
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// levels is a report with a letter for each input from 1: H, L, or - for one that is not listed.
func levels(reader, letters string) *event.Event {
	e := at(reader, event.ReaderInputs)
	e.Inputs = new(event.Inputs)
	for i, letter := range letters {
		switch letter {
		case 'H':
			e.Inputs.High = append(e.Inputs.High, i+1)
		case 'L':
			e.Inputs.Low = append(e.Inputs.Low, i+1)
		}
	}
	return e
}

func onInput(input int, high bool, commands ...string) Rule {
	return Rule{When: event.ReaderInputs, Input: &Level{input, high}}.runs(0, commands...)
}

// wait lets the engine's timers run. They take its lock, which puts them after what the test has done.
func (r *rig) wait(d time.Duration) {
	r.mu.Lock()
	passed := time.After(d)
	r.mu.Unlock()
	<-passed
	synctest.Wait()
}

func barrier() []Rule {
	return []Rule{onInput(1, true, startInventory), onInput(1, false, stopInventory)}
}

func TestAPulseNeedsARealChangeOfItsOwnInput(t *testing.T) {
	r := newRig(t, onInput(1, true, "open"), onInput(1, false, "close"), onInput(2, true, "siren"))
	r.Offer(levels("gate", "HL"))
	r.expect()
	r.Offer(levels("gate", "HH"))
	r.expect("siren x1")
	r.Offer(levels("gate", "HH"))
	r.Offer(levels("gate", "LH"))
	r.expect("close x1")
	r.Offer(at("gate", event.ReaderOffline))
	r.Offer(levels("gate", "HH"))
	r.expect()
}

func TestAReaderThatListsOnlyItsHighPins(t *testing.T) {
	r := newRig(t, onInput(1, true, "open"), onInput(1, false, "close"))
	for _, report := range []string{"--", "-H", "HH", "-H"} {
		r.Offer(levels("gate", report))
	}
	r.expect("open x1", "close x1")
}

func TestARuleForAnyInputNeedsAChange(t *testing.T) {
	r := newRig(t, Rule{When: event.ReaderInputs}.runs(0, "beep"))
	for _, report := range []string{"HL", "HL", "HH"} {
		r.Offer(levels("gate", report))
	}
	r.expect("beep x1")
}

func TestALevelOnConnectingSwitchesOnlyTheScanning(t *testing.T) {
	r := newRig(t, onInput(1, true, "open", startInventory))
	r.Offer(levels("gate", "H"))
	r.expect("start_inventory x1")
	if r.outcomes[Fired] != 1 {
		t.Errorf("counted %v", r.outcomes)
	}
	r.Offer(levels("gate", "L"))
	r.Offer(levels("gate", "H"))
	r.expect("open x1", "start_inventory x1")
}

func TestAReaderThatComesBackFollowsThePresentLevelOnly(t *testing.T) {
	for last, want := range map[string][]string{"H": {"start_inventory x1"}, "L": nil} {
		r := newRig(t, onInput(1, true, startInventory))
		r.offline = true
		for _, report := range []string{"L", "H", last} {
			r.Offer(levels("gate", report))
		}
		r.expect("start_inventory x1 offline")
		r.offline = false
		r.Offer(at("dock", event.ReaderOnline))
		r.expect(want...)
	}
}

func TestARefusedStartIsTriedAgainUntilTheRuleGoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, barrier()...)
		r.Offer(levels("gate", "H"))
		for range 20 {
			if !r.work(readers.DeviceError.Errorf("refused")) || len(r.queue) > 0 {
				t.Fatal("it was not tried again, or with no pause")
			}
			r.wait(10 * time.Second)
		}
		r.work(readers.DeviceError.Errorf("refused"))
		r.Configure(nil)
		r.ran = nil
		r.wait(time.Minute)
		r.expect()
	})
}

func TestAGoalThatWasMetLeavesOthersTheirSay(t *testing.T) {
	r := newRig(t, onInput(1, true, startInventory), Rule{When: event.TagArrived}.runs(0, stopInventory))
	r.Offer(levels("gate", "LL"))
	r.Offer(levels("gate", "HL"))
	r.Offer(at("dock", event.TagArrived))
	r.expect("start_inventory x1", "stop_inventory x1")

	r.Offer(levels("gate", "LL"))
	r.Offer(levels("gate", "HL"))
	r.expect("start_inventory x1")
	r.scans = false // by a command from the broker
	r.Offer(levels("gate", "HH"))
	r.expect()
}

func TestOfTwoInputsTheLaterChangeWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rules := []Rule{onInput(1, true, startInventory), onInput(2, true, stopInventory)}
		r := newRig(t, rules...)
		for _, report := range []string{"LL", "LH", "HH"} {
			time.Sleep(time.Second)
			r.Offer(levels("gate", report))
		}
		r.expect("stop_inventory x1", "start_inventory x1")
		r.Configure(rules)
		r.expect()
		r.Offer(levels("gate", "HL"))
		r.Offer(levels("gate", "HH"))
		r.Offer(levels("gate", "HL"))
		r.expect("stop_inventory x1")
	})
}

func TestScanningEndsUpFollowingTheLevel(t *testing.T) {
	rapid.Check(t, func(choices *rapid.T) {
		rapid.SyncTest(choices, func(choices *rapid.T) {
			// The lamp makes fast changes look like a loop.
			rules := []Rule{onInput(1, true, "set_output", startInventory), onInput(1, false, stopInventory, "set_output")}
			rules[0].Cooldown = rapid.SampledFrom([]time.Duration{0, time.Hour}).Draw(choices, "cooldown")
			r, level := newRig(t, rules...), "L"
			connect := func() {
				r.offline = false
				r.Offer(at("dock", event.ReaderOnline))
				r.Offer(levels("dock", level))
			}
			connect()
			for _, action := range rapid.SliceOf(rapid.IntRange(0, 9)).Draw(choices, "actions") {
				switch {
				case action < 4:
					if level = map[string]string{"L": "H", "H": "L"}[level]; !r.offline {
						r.Offer(levels("dock", level))
					}
				case action < 6:
					r.work(nil)
				case action == 6:
					r.work(errExpired)
				case action == 7:
					r.Configure(nil)
					r.Configure(rules)
				case r.offline:
					connect()
				default:
					r.offline = true
					r.work(readers.Offline.Errorf("gone"))
					r.Offer(at("dock", event.ReaderOffline))
				}
			}
			if r.offline {
				connect()
			}
			for range 2 {
				for r.work(nil) {
				}
				r.wait(time.Minute)
			}
			if r.scans != (level == "H") {
				choices.Fatalf("the level is %s after %q", level, r.ran)
			}
		})
	})
}
