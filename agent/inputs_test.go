package agent

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

func TestInputsAreDebouncedEachByItself(t *testing.T) {
	// Each step takes 10 ms. A report has H or L for each input; + is online, - offline, and . nothing.
	for name, c := range map[string]struct {
		debounce    time.Duration
		steps, want string
	}{
		"no debounce":                   {0, "+ LL HL LL", "10:LL 20:HL 30:LL"},
		"the first levels wait":         {0, "LL HL + . HH", "20:HL 40:HH"},
		"a failed set-up says nothing":  {0, "HH - + LL", "30:LL"},
		"the first levels are not held": {25, "+ HL", "10:HL"},
		"a glitch":                      {25, "+ LL HL HL LL", "10:LL"},
		"chatter, and then a level":     {25, "+ LL HL LL HL", "10:LL 65:HL"},
		"a repeat does not delay":       {25, "+ HL LL LL LL", "10:HL 45:LL"},
		"the other input chatters":      {25, "+ LL HL HH HL HH HL", "10:LL 45:HL"},
		"two inputs":                    {25, "+ LL HL HH", "10:LL 45:HL 55:HH"},
		"the link is lost meanwhile":    {25, "+ LL HL - . . + LL", "10:LL 70:LL"},
	} {
		synctest.Test(t, func(t *testing.T) {
			began, passed := time.Now(), make(chan string, 10)
			f := inputFilter{debounce: c.debounce * time.Millisecond, emit: func(e *event.Event) {
				letters := []byte("??")
				for _, input := range slices.Concat(e.Inputs.High, e.Inputs.Low) {
					letters[input-1] = map[bool]byte{true: 'H', false: 'L'}[slices.Contains(e.Inputs.High, input)]
				}
				passed <- fmt.Sprintf("%d:%s", time.Since(began).Milliseconds(), letters)
			}}
			for step := range strings.FieldsSeq(c.steps) {
				switch step {
				case "+":
					f.open()
				case "-":
					f.close()
				case ".":
				default:
					at := map[rune][]int{}
					for i, letter := range step {
						at[letter] = append(at[letter], i+1)
					}
					f.take(&event.Event{Details: event.Details{Inputs: &event.Inputs{High: at['H'], Low: at['L']}}})
				}
				time.Sleep(10 * time.Millisecond)
			}
			time.Sleep(time.Second)
			var got []string
			for len(passed) > 0 {
				got = append(got, <-passed)
			}
			if strings.Join(got, " ") != c.want {
				t.Errorf("%s: got %s, want %s", name, got, c.want)
			}
		})
	}
}
