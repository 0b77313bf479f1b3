package llrpsim

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// TestTriggers covers what other clients ask of a reader, and the driver does not.
func TestTriggers(t *testing.T) {
	const setConfig, addROSpec, enableROSpec = 3, 20, 24
	step := func(stop ...any) []byte {
		return build("AISpec", []byte{0, 1}, build("AIStopTrigger", stop...), build("InventorySpec", 1, 1))
	}
	var (
		atOnce, never = build("StartTrigger", immediately), build("StopTrigger", 0, 0)
		once, endless = build("StartTrigger", periodically, build("Periodic", 0, 0)), step(0, 0)
		everySecond   = build("StartTrigger", periodically, build("Periodic", 1000, 1000))
		threeTags     = step(afterTags, 0, build("TagObservation", 0, 3, 0, 0, 0))
	)
	for name, c := range map[string]struct {
		start, stop, steps []byte
		reads              int // in 30 rounds, with input 1 high from the 10th to the 20th
	}{
		"two AISpecs":             {once, never, append(step(afterDuration, 550), threeTags...), 6 + 3},
		"again at once":           {atOnce, never, threeTags, 23},
		"periodic":                {everySecond, never, threeTags, 2 * 3},
		"while the input is high": {build("StartTrigger", byInput, build("GPITrigger", 1, true, 0)), build("StopTrigger", atInput, 0, build("GPITrigger", 1, false, 0)), endless, 10},
	} {
		synctest.Test(t, func(t *testing.T) {
			var output bytes.Buffer
			r, epc := New(), []byte("twelve bytes")
			r.Field().Add(sim.NewGen2(epc))
			host := &client{Writer: &output}
			r.greet(host)
			r.handle(host, Message(setConfig, 1, []byte{0}, build("AntennaConfiguration", 0, build("Receiver", 2)), build("GPIState", 1, true, 0)))
			r.handle(host, Message(addROSpec, 2, build("ROSpec", 1, 0, disabled, build("Boundary", c.start, c.stop), c.steps)))
			r.handle(host, Message(enableROSpec, 3, []byte{0, 0, 0, 1}))
			for round := range 30 {
				r.SetInput(1, round/10 == 1)
				r.Scan()
				time.Sleep(roundInterval)
			}
			if reads := bytes.Count(output.Bytes(), epc); reads != c.reads || r.refusals != nil {
				t.Errorf("%s: %d reads, want %d; refused %q", name, reads, c.reads, r.refusals)
			}
		})
	}
}
