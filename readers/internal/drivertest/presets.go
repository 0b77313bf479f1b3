package drivertest

import (
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

// spy is a preset that notes how it was run.
type spy struct {
	runs  atomic.Int32
	fails atomic.Bool
}

// callOf returns a command that does f, and sends nothing.
func (r *Rig) callOf(effect readers.Effect, f func() error) readers.Call {
	call, err := readers.Declare("spy", readers.Control, "", "", func(any, readers.Nothing) (readers.Nothing, error) {
		return readers.Nothing{}, f()
	}).That(effect).Prepare(map[string]any{})
	if err != nil {
		r.Fatal(err)
	}
	return call
}

// addSpy adds the subject's own preset, if it has one, and a spy after it.
func (r *Rig) addSpy() *spy {
	if own := r.subject.Preset; own.Command != "" {
		r.AddPreset(own.Command, own.Args)
	}
	s := new(spy)
	r.Presets = append(r.Presets, readers.Preset{Name: "spy", Call: r.callOf(0, func() error {
		s.runs.Add(1)
		if r.Device.Scanning() || r.Recorded().Watching {
			r.Error("the reader scans, or is shown so, while a preset runs")
		}
		if s.fails.Load() {
			return errors.New("it was told to fail")
		}
		return nil
	})})
	return s
}

// restartDevice returns when the spy has run again, on this connection or the next.
func (r *Rig) restartDevice(s *spy) {
	r.Helper()
	before := s.runs.Load()
	r.Device.Restart()
	scansByItself := r.Device.Scanning()
	r.Until("the presets after a restart", func() bool {
		if s.runs.Load() > before {
			return true
		}
		if r.Device.Scanning() && !scansByItself {
			r.Fatal("after a restart, the reader scans before its presets have run")
		}
		if r.Ended() {
			time.Sleep(time.Second)
			r.Start()
		}
		return false
	})
}

func presets(r *Rig) {
	s, tags := r.addSpy(), 0
	expect := func(runs int32, when string) {
		r.Helper()
		tags++
		r.swap(tags)
		time.Sleep(time.Minute)
		if got := s.runs.Load(); got != runs {
			r.Fatalf("%s, the presets have run %d times, want %d", when, got, runs)
		}
	}
	r.present()
	r.Do("read_tag", r.span(0, 4))
	expect(1, "after connecting")
	if _, err := r.call(r.callOf(readers.Reopens, func() error { return nil })); err != nil {
		r.Fatal(err)
	}
	expect(1, "after a command that reopens")
	r.restartDevice(s)
	expect(2, "after a restart")
}

func failedPreset(r *Rig) {
	s := r.addSpy()
	expectRefusal := func(when string) {
		r.Helper()
		r.Until("the connection to end", r.Ended)
		if err := r.Stop(); err == nil || !strings.Contains(err.Error(), "on_connect command spy failed: it was told to fail") {
			r.Errorf("%s, the connection ended with %v", when, err)
		}
		if r.Device.Scanning() || r.Recorded().Watching {
			r.Errorf("%s, the reader scans", when)
		}
	}
	s.fails.Store(true)
	r.Device.Field().Add(r.Tag)
	r.Start()
	expectRefusal("on connecting")
	if r.Connects() > 0 {
		r.Error("the reader came online, and so would take start_inventory")
	}
	s.fails.Store(false)
	r.Connect()
	r.swap(1)
	s.fails.Store(true)
	r.restartDevice(s)
	expectRefusal("after a restart")
}
