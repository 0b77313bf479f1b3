package j1939

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func readLog(t *testing.T, name string) (records []Record) {
	for line := range strings.Lines(string(testenv.Data(t, name))) {
		r, err := ParseCandump(line)
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, r)
	}
	return records
}

func TestPublicLogsReassemble(t *testing.T) {
	const start = "111111111111112222222222222233333333333333"
	for name, want := range map[string][]string{
		"j1939-rtscts-abort-then-full.log": {
			"lost EF00 1C>2A node 42 aborted the transfer: busy with another transfer",
			"got EF00 1C>2A " + start + "44",
		},
		"j1939-rtscts-concurrent-sessions.log": {
			"got FEDA A4>F9 " + start + "44444444444444555555",
			"got FDC5 F9>A4 " + start + "4444444444444455555555555555666666666666667777777777777788888888888888999999",
		},
	} {
		t.Run(name, func(t *testing.T) {
			var a Assembler
			var messages []Message
			for _, r := range readLog(t, name) {
				messages = append(messages, a.Feed(r.At, r.Frame)...)
			}
			equal(t, describeAll(append(messages, a.Flush()...)), want)
		})
	}
}

func TestEngineTrafficChangesNothing(t *testing.T) {
	engine := readLog(t, "j1939-engine-startup.candump")
	var a Assembler
	for _, r := range engine {
		if m := a.Feed(r.At, r.Frame); len(m) != 1 || m[0].Source != 0 || len(m[0].Data) != 8 {
			t.Fatalf("%v gave %q", r.Frame, describeAll(m))
		}
	}
	for _, example := range manual {
		var got, want, sent, wantSent []string
		n := NewNode(Config{Name: agentName, Address: agent, Deliver: func(m Message) {
			if m.Source != 0 {
				got = append(got, describe(m))
			}
		}})
		_, now := n.Poll(epoch)
		for _, m := range example.messages {
			if m.Source == reader {
				want = append(want, describe(m))
			} else if err := n.Send(m.PGN, m.Destination, m.Data, nil); err != nil {
				t.Fatal(err)
			}
		}
		for _, literal := range example.frames {
			for _, r := range engine {
				n.Receive(now, r.Frame)
			}
			if f := frameOf(literal); byte(f.ID) == reader {
				n.Receive(now, f)
			} else {
				wantSent = append(wantSent, literal)
			}
			frames, _ := n.Poll(now)
			for _, f := range frames {
				sent = append(sent, f.String())
			}
		}
		equal(t, got, want)
		equal(t, sent, wantSent)
		if got := n.Holder(0); got != 0x40649600E8DDF28E {
			t.Fatalf("the engine's name is %v", got)
		}
	}
}

func TestAssemblerFollowsTrouble(t *testing.T) {
	const rts, first, second = "1CEC14EB#10090002FF00EF00", "1CEB14EB#0111111111111111", "1CEB14EB#022222FFFFFFFFFF"
	equal(t, assemble(rts, second, "1CECEB14#110201FFFF00EF00", first, second), []string{"got EF00 EB>14 111111111111112222"})
	equal(t, assemble(rts, second, "1CECEB14#13090002FF00EF00"), []string{"lost EF00 EB>14 " + errMissing.Error()})
	equal(t, assemble(rts, first, rts),
		[]string{"lost EF00 EB>14 " + errSuperseded.Error(), "lost EF00 EB>14 " + errUnfinished.Error()})

	var a Assembler
	a.Feed(epoch, frameOf(rts))
	a.Feed(epoch.Add(time.Second), frameOf("1CECEB14#1100FFFFFF00EF00")) // a hold
	equal(t, describeAll(a.Feed(epoch.Add(2*time.Second), frameOf(first))), nil)
	equal(t, describeAll(a.Feed(epoch.Add(4*time.Second), frameOf(second))), []string{"lost EF00 EB>14 " + errTimeout.Error()})
}

func TestAssemblerIsBounded(t *testing.T) {
	var a Assembler
	lost := 0
	for i := range openLimit + 10 {
		lost += len(a.Feed(epoch, sized(Header{ProprietaryA, byte(i % 100), byte(i / 100)}, requestToSend, 9)))
	}
	if open := len(a.Flush()); lost != 10 || open != openLimit {
		t.Errorf("%d lost and %d open", lost, open)
	}
}

var candumpLines = map[string]string{
	"(1750963033.251412) can0 18EC2A1C#101600040400EF00\t// RTS": "18:37:13.251412 can0 18EC2A1C#101600040400EF00",
	"(1750963033.5) vcan1 123#R2 T\r\n":                          "18:37:13.5 vcan1 123#R2",
	"(1750963033.5) can0 18ea0014#00ee00 # request":              "18:37:13.5 can0 18EA0014#00EE00",
	"  can0  18EEFF00   [8]  8E F2 DD E8 00 96 64 40":            "00:00:00 can0 18EEFF00#8EF2DDE800966440",
	" (1750963033.000001)  can0  123   [2]  41 42   'AB'":        "18:37:13.000001 can0 123#4142",
	"  can0  123   [0] ":                                         "00:00:00 can0 123#",
	"  can0  123   [4]  remote request":                          "00:00:00 can0 123#R4",
	"  can0  123   [4]  01 02":                                   "error",
	"  can0  123   [1]  01 02":                                   "error",
	"(1.0) can0 123#010":                                         "error",
	"(1.0) can0 123#01XY":                                        "error",
	"(1.0) can0 123##10102":                                      "error", // CAN FD
	"(1.0) can0 20000040#0000000000000000":                       "error", // an error frame
	"can0":                                                       "error",
	" # a comment":                                               "blank",
	"\r\n":                                                       "blank",
}

func TestParseCandump(t *testing.T) {
	for line, want := range candumpLines {
		got := "error"
		if r, err := ParseCandump(line); err == nil {
			got = r.At.Format("15:04:05.999999 ") + r.Interface + " " + r.Frame.String()
		} else if errors.Is(err, ErrBlank) {
			got = "blank"
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
