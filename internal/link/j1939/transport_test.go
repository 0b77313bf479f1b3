package j1939

import (
	"bytes"
	"errors"
	"testing"

	"pgregory.net/rapid"
)

// Most scripts move these 16 bytes, which are three packets.
const (
	sending = `
		send EF00 EB 11111111111111222222222222223333
		> 1CECEB14#10100003FF00EF00
	`
	receiving = `
		< 1CEC14EB#10100003FF00EF00
		> 1CECEB14#110301FFFF00EF00
	`
)

var transfers = map[string]string{
	"send in windows": sending + `
		< 1CEC14EB#110201FFFF00EF00
		> 1CEBEB14#0111111111111111
		> 1CEBEB14#0222222222222222
		< 1CEC14EB#13100003FF00EF00 // too early to be true
		< 18EC14EB#11FF03FFFF00EF00 // another priority, and more than is left
		> 1CEBEB14#033333FFFFFFFFFF
		< 1CEC14EB#13100003FF00EF00
		done <nil>
		wait 1h`,
	"send through holds, until one runs out": sending + `
		wait 1249ms
		< 1CEC14EB#1100FFFFFF00EF00
		wait 1049ms
		< 1CEC14EB#110101FFFF00EF00
		> 1CEBEB14#0111111111111111
		< 1CEC14EB#1100FFFFFF00EF00
		wait 1049ms
		wait 1ms
		done the transfer timed out
		> 1CECEB14#FF03FFFFFF00EF00`,
	"send a packet again": sending + `
		< 1CEC14EB#110301FFFF00EF00
		> 1CEBEB14#0111111111111111
		> 1CEBEB14#0222222222222222
		> 1CEBEB14#033333FFFFFFFFFF
		< 1CEC14EB#110102FFFF00EF00
		> 1CEBEB14#0222222222222222
		< 1CEC14EB#13100003FF00EF00
		done <nil>`,
	"send in order, and past a silent node": sending + `
		send EF00 EB 01
		send EF00 EC 02
		done <nil>
		> 18EFEC14#02FFFFFFFFFFFFFF
		wait 1249ms
		wait 1ms
		done the transfer timed out
		done <nil>
		> 1CECEB14#FF03FFFFFF00EF00
		> 18EFEB14#01FFFFFFFFFFFFFF`,
	"send is aborted": sending + `
		< 1CEC14EC#FF02FFFFFF00EF00 // by another node
		< 1CEC14EB#FF02FFFFFFCAFE00 // for another PGN
		< 1CEC14EB#FF02FFFFFF00EF00
		done node 235 aborted the transfer: out of resources
		wait 1h`,
	"send refuses to skip packets": sending + `
		< 1CEC14EB#110102FFFF00EF00
		done the transfer's size and packet numbers disagree
		> 1CECEB14#FF07FFFFFF00EF00`,
	"send a paced broadcast": `
		send FF01 FF 111111111111112222
		> 1CECFF14#20090002FF01FF00
		send FF02 FF 01
		wait 49ms
		wait 1ms
		> 1CEBFF14#0111111111111111
		wait 50ms
		done <nil>
		done <nil>
		> 1CEBFF14#022222FFFFFFFFFF
		> 18FF0214#01FFFFFFFFFFFFFF`,
	"receive within the sender's limit": `
		< 18EC14EB#101000030200EF00
		> 1CECEB14#110201FFFF00EF00
		< 14EB14EB#0111111111111111
		< 14EB14EB#0222222222222222
		> 1CECEB14#110103FFFF00EF00
		< 14EB14EB#033333FFFFFFFFFF
		got EF00 EB>14 11111111111111222222222222223333
		> 1CECEB14#13100003FF00EF00
		wait 1h`,
	"receive asks again for a lost packet": receiving + `
		< 1CEB14EB#0111111111111111
		< 1CEB14EB#0111111111111111
		< 1CEB14EB#033333FFFFFFFFFF
		> 1CECEB14#110202FFFF00EF00
		< 1CEB14EB#0222222222222222
		< 1CEB14EB#033333FFFFFFFFFF
		got EF00 EB>14 11111111111111222222222222223333
		> 1CECEB14#13100003FF00EF00`,
	"receive asks again only twice": receiving + `
		< 1CEB14EB#033333FFFFFFFFFF
		> 1CECEB14#110301FFFF00EF00
		< 1CEB14EB#033333FFFFFFFFFF
		> 1CECEB14#110301FFFF00EF00
		< 1CEB14EB#033333FFFFFFFFFF
		lost EF00 EB>14 a packet of the transfer is missing
		> 1CECEB14#FF05FFFFFF00EF00`,
	"receive times out, for the first packet and for the next": receiving + `
		wait 1249ms
		wait 1ms
		lost EF00 EB>14 the transfer timed out
		> 1CECEB14#FF03FFFFFF00EF00` + receiving + `
		< 1CEB14EB#0111111111111111
		wait 749ms
		wait 1ms
		lost EF00 EB>14 the transfer timed out
		> 1CECEB14#FF03FFFFFF00EF00`,
	"receive outlives a refusal of our own send, but not an abort": receiving + sending + `
		< 1CEC14EB#FF01FFFFFF00EF00
		done node 235 aborted the transfer: busy with another transfer
		< 1CEC14EB#FFFAFFFFFF00EF00
		lost EF00 EB>14 node 235 aborted the transfer: reason 250
		wait 1h`,
	"receive a second RTS": receiving + `
		< 1CEC14EB#10090002FFCAFE00
		lost FECA EB>14 node 20 aborted the transfer: busy with another transfer
		> 1CECEB14#FF01FFFFFFCAFE00
		< 1CEC14EB#10090002FF00EF00
		lost EF00 EB>14 the sender began another transfer
		> 1CECEB14#110201FFFF00EF00`,
	"receive an impossible RTS": `
		< 1CEC14EB#10FFFFFFFF00EF00
		lost EF00 EB>14 the transfer's size and packet numbers disagree
		> 1CECEB14#FFFAFFFFFF00EF00`,
	"receive from interleaved senders": `
		< 1CEC14EB#10090002FF00EF00
		> 1CECEB14#110201FFFF00EF00
		< 1CEC14EC#10090002FF00EF00
		> 1CECEC14#110201FFFF00EF00
		< 1CECFFEB#20090002FF00FF00
		< 1CEB14EB#01AAAAAAAAAAAAAA
		< 1CEBFFEB#01CCCCCCCCCCCCCC
		< 1CEB14EC#01BBBBBBBBBBBBBB
		< 1CEBFFEB#01CCCCCCCCCCCCCC
		< 1CEB14EC#02B1B2FFFFFFFFFF
		got EF00 EC>14 BBBBBBBBBBBBBBB1B2
		> 1CECEC14#13090002FF00EF00
		< 1CEBFFEB#02C1C2FFFFFFFFFF
		got FF00 EB>FF CCCCCCCCCCCCCCC1C2
		< 1CEB14EB#02A1A2FFFFFFFFFF
		got EF00 EB>14 AAAAAAAAAAAAAAA1A2
		> 1CECEB14#13090002FF00EF00`,
	"a broken broadcast is reported and not answered": `
		< 1CECFFEB#20100003FF00FF00
		< 1CEBFFEB#0222222222222222
		lost FF00 EB>FF a packet of the transfer is missing
		< 1CEBFFEB#033333FFFFFFFFFF
		< 1CEBFFEB#0111111111111111 // its announcement was lost
		lost 0 EB>FF a packet of the transfer is missing
		< 1CECFFEB#20100003FF00FF00
		wait 749ms
		wait 1ms
		lost FF00 EB>FF the transfer timed out`,
	"foreign traffic is ignored": `
		< 1CEC15EB#10100003FF00EF00 // RTS to another node
		< 1CECFFEB#10100003FF00EF00 // RTS to all
		< 1CEC1400#10100003FF00EF00 // RTS that Accept refuses
		< 1CEC14EB#101000           // short
		< 1CEC14EB#110301FFFF00EF00 // CTS and packet out of the blue
		< 1CEB14EB#0111111111111111
		< 18EF15EB#0102030405060708
		< 18EA15EB#00EE00
		< 18FF0014#0102030405060708 // our own echo
		< 18EF14EB#R8
		< 714#01
		wait 1h`,
}

func TestTransfers(t *testing.T) {
	for name, lines := range transfers {
		t.Run(name, func(t *testing.T) {
			settled(t, Config{Name: agentName, Address: agent, Accept: func(h Header) bool { return h.Source != 0 }}).run(lines)
		})
	}
}

func TestCancelAbortsOnlyWhatHasBegun(t *testing.T) {
	s := settled(t, Config{Name: agentName, Address: agent})
	s.run(sending + "send EF00 EB 01")
	s.Cancel(reader, errors.New("enough"))
	s.poll()
	s.run(`
		done enough
		done enough
		> 1CECEB14#FFFAFFFFFF00EF00
		wait 1h`)
}

func TestSendIsBounded(t *testing.T) {
	n := NewNode(Config{Name: agentName, Address: agent})
	if n.Send(ProprietaryA, reader, make([]byte, MaxSize+1), nil) == nil {
		t.Error("took a message that is too long")
	}
	for i := range queueLimit + 1 {
		if err := n.Send(ProprietaryA, reader, nil, nil); (err != nil) != (i == queueLimit) {
			t.Fatalf("message %d: %v", i, err)
		}
	}
	if err := n.Send(ProprietaryA, reader+1, nil, nil); err != nil {
		t.Errorf("a full queue for one node refuses another's: %v", err)
	}
}

func TestAnyMessagesArriveInOrderAtAnyWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWire(Config{Name: 1, Address: agent}, Config{Name: 2, Address: reader, Window: rapid.Byte().Draw(t, "window")})
		to := rapid.SampledFrom([]byte{reader, Global}).Draw(t, "to")
		sizes := rapid.SliceOfN(rapid.IntRange(8, MaxSize), 1, 3).Draw(t, "sizes")
		var sent [][]byte
		for _, size := range sizes {
			sent = append(sent, rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "data"))
			if err := w.Segment[0].Send(ProprietaryA, to, sent[len(sent)-1], nil); err != nil {
				t.Fatal(err)
			}
		}
		w.settle()
		if len(w.messages) != len(sent) {
			t.Fatalf("%d of %d messages arrived", len(w.messages), len(sent))
		}
		for i, m := range w.messages {
			if !bytes.Equal(m.Data, sent[i]) {
				t.Fatalf("message %d: %s", i, describe(m))
			}
		}
	})
}

// One op is the manual's queue request (4.5), both sides: seven frames.
func BenchmarkExchange(b *testing.B) {
	var s Segment
	replies := 0
	s = Segment{
		NewNode(Config{Name: 1, Address: agent, Deliver: func(m Message) { replies += len(m.Data) / 20 }}),
		NewNode(Config{Name: 2, Address: reader, Deliver: func(m Message) {
			if m.PGN == ProprietaryA {
				_ = s[1].Send(ProprietaryA, agent, make([]byte, 20), nil)
			}
		}}),
	}
	_, now := s.Poll(epoch)
	for b.Loop() {
		_ = s[0].Send(ProprietaryA, reader, []byte{1, 0, 6}, nil)
		s.Poll(now)
	}
	if replies != b.N {
		b.Fatalf("%d replies to %d requests", replies, b.N)
	}
}
