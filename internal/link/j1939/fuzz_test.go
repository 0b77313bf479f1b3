package j1939

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"go.einride.tech/can"
)

func FuzzParseCandump(f *testing.F) {
	for line := range candumpLines {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		r, err := ParseCandump(line)
		if err != nil {
			return
		}
		if again, err := ParseCandump("can0 " + r.Frame.String()); err != nil || again.Frame != r.Frame {
			t.Fatalf("%v came back as %v: %v", r.Frame, again.Frame, err)
		}
	})
}

// A step of FuzzNode is an action byte, an identifier and eight bytes of data.
const (
	stepSize   = 13
	actionSend = 0x80 // the other bits are the pause, in 10 ms
)

// Whatever a node hears, it speaks only as itself, ends each Send exactly once, and comes to rest.
func FuzzNode(f *testing.F) {
	for _, scripts := range []map[string]string{transfers, claims} {
		for _, lines := range scripts {
			var seed []byte
			for line := range strings.Lines(lines) {
				if words := strings.Fields(line); len(words) > 1 && words[0] == "<" {
					frame := frameOf(words[1])
					seed = append(binary.BigEndian.AppendUint32(append(seed, 1), frame.ID), frame.Data[:]...)
				} else if len(words) > 1 && words[0] == "send" {
					seed = append(seed, actionSend, 0, 0, 0, reader, 16, 0, 0, 0, 0, 0, 0, 0)
				}
			}
			f.Add(seed)
		}
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		check := func(messages ...Message) {
			for _, m := range messages {
				if len(m.Data) > MaxSize || m.Err != nil && m.Data != nil {
					t.Fatal(describe(m))
				}
			}
		}
		var a Assembler
		n := NewNode(Config{Name: agentName, Address: agent, Deliver: func(m Message) { check(m) }})
		_, now := n.Poll(epoch)
		poll := func() time.Time {
			frames, wake := n.Poll(now)
			for _, frame := range frames {
				if h, ok := HeaderOf(frame); !ok || h.Source != n.Address() {
					t.Fatalf("node %d sent %v", n.Address(), frame)
				}
			}
			if !wake.IsZero() && !wake.After(now) {
				t.Fatal("the node asks to be polled in the past")
			}
			return wake
		}
		unanswered := 0
		for step := range slices.Chunk(steps[:len(steps)/stepSize*stepSize], stepSize) {
			now = now.Add(time.Duration(step[0]&^actionSend) * 10 * time.Millisecond)
			if step[0]&actionSend == 0 {
				frame := can.Frame{ID: binary.BigEndian.Uint32(step[1:]), IsExtended: true, Length: 8, Data: can.Data(step[5:])}
				n.Receive(now, frame)
				check(a.Feed(now, frame)...)
			} else if n.Send(ProprietaryA, step[4], make([]byte, step[5]), func(error) { unanswered-- }) == nil {
				unanswered++
			}
			poll()
		}
		for wake := poll(); !wake.IsZero(); wake = poll() {
			now = wake
		}
		if left := len(n.incoming) + len(n.outgoing) + len(n.broadcasts.open); unanswered != 0 || left != 0 {
			t.Fatalf("at rest with %d sends unanswered and %d transfers", unanswered, left)
		}
	})
}
