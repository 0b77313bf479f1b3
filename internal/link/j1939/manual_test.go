package j1939

import (
	"slices"
	"testing"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// The examples of the BLUEBOX manual: every frame, and the messages that they carry.
var manual = []struct {
	section  string
	frames   []string
	messages []Message
}{
	{"4.1 firmware version", []string{
		"18EFEB14#010034FFFFFFFFFF",
		"1CEC14EB#10140003FF00EF00",
		"1CECEB14#110301FFFF00EF00",
		"1CEB14EB#0112003400424C55",
		"1CEB14EB#0245424F58554846",
		"1CEB14EB#0320322E343020FF",
		"1CECEB14#13140003FF00EF00",
	}, []Message{
		command("0100 34 FFFFFFFFFF"),
		reply("1200 34 00 424C5545424F5855484620322E343020"),
	}},
	{"4.2 read RAM parameters", []string{
		"18EFEB14#02002C02FFFFFFFF",
		"1CEC14EB#100B0002FF00EF00",
		"1CECEB14#110201FFFF00EF00",
		"1CEB14EB#0109002C00021400",
		"1CEB14EB#0201300000FFFFFF",
		"1CECEB14#130B0002FF00EF00",
	}, []Message{
		command("0200 2C 02 FFFFFFFF"),
		reply("0900 2C 00 02140001300000"),
	}},
	{"4.3 write ROM parameters", []string{
		"1CECEB14#100B0002FF00EF00",
		"1CEC14EB#110201FFFF00EF00",
		"1CEBEB14#0109002C02011E00",
		"1CEBEB14#0201300000FFFFFF",
		"1CEC14EB#130B0002FF00EF00",
		"18EF14EB#02003C00FFFFFFFF",
	}, []Message{
		command("0900 2C 02 011E0001300000"),
		reply("0200 3C 00 FFFFFFFF"),
	}},
	{"4.4 buffer data", []string{
		"18EFEB14#010005FFFFFFFFFF",
		"1CEC14EB#10140003FF00EF00",
		"1CECEB14#110301FFFF00EF00",
		"1CEB14EB#01120005003000E2",
		"1CEB14EB#0200408067100151",
		"1CEB14EB#03253014E75466FF",
		"1CECEB14#13140003FF00EF00",
		"1CEC14EB#10140003FF00EF00",
		"1CECEB14#110301FFFF00EF00",
		"1CEB14EB#01120005003000E2",
		"1CEB14EB#0200408067100137",
		"1CEB14EB#03253014C855B2FF",
		"1CECEB14#13140003FF00EF00",
		"1CEC14EB#10090002FF00EF00",
		"1CECEB14#110201FFFF00EF00",
		"1CEB14EB#0107000500000000",
		"1CEB14EB#0200FFFFFFFFFFFF",
		"1CECEB14#13090002FF00EF00",
	}, []Message{
		command("0100 05 FFFFFFFFFF"),
		reply("1200 05 00 3000E200408067100151253014E75466"),
		reply("1200 05 00 3000E200408067100137253014C855B2"),
		reply("0700 05 00 00000000FF"), // the prose has five zeros, but the frames hold four
	}},
	{"4.5 queue data", []string{
		"18EFEB14#010006FFFFFFFFFF",
		"1CEC14EB#10140003FF00EF00",
		"1CECEB14#110301FFFF00EF00",
		"1CEB14EB#01120006003000E2",
		"1CEB14EB#0200408067100151",
		"1CEB14EB#03253014E75466FF",
		"1CECEB14#13140003FF00EF00",
	}, []Message{
		command("0100 06 FFFFFFFFFF"),
		reply("1200 06 00 3000E200408067100151253014E75466"),
	}},
	{"4.6 spontaneous message", []string{
		"1CECFFEB#20120003FF00FF00",
		"1CEBFFEB#0110003000E20040",
		"1CEBFFEB#0280671001512530",
		"1CEBFFEB#0314E75466FFFFFF",
	}, []Message{
		{Header: Header{ProprietaryB, reader, Global}, Data: testenv.Bytes("1000 3000E200408067100151253014E75466")},
	}},
}

func command(data string) Message {
	return Message{Header: Header{ProprietaryA, agent, reader}, Data: testenv.Bytes(data)}
}

func reply(data string) Message {
	return Message{Header: Header{ProprietaryA, reader, agent}, Data: testenv.Bytes(data)}
}

func describeAll(messages []Message) (lines []string) {
	for _, m := range messages {
		lines = append(lines, describe(m))
	}
	return lines
}

func equal(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("\n got %q\nwant %q", got, want)
	}
}

// Two nodes, given only the messages, must put exactly the manual's frames on the bus.
func TestNodesSpeakAsTheManualDoes(t *testing.T) {
	for _, example := range manual {
		t.Run(example.section, func(t *testing.T) {
			w := newWire(Config{Name: 1, Address: agent}, Config{Name: 2, Address: reader})
			for _, m := range example.messages {
				data := m.Data
				for len(data) <= can.MaxDataLength && data[len(data)-1] == padding {
					data = data[:len(data)-1]
				}
				sender := slices.IndexFunc(w.Segment, func(n *Node) bool { return n.Address() == m.Source })
				if err := w.Segment[sender].Send(m.PGN, m.Destination, data, nil); err != nil {
					t.Fatal(err)
				}
				w.settle()
			}
			equal(t, w.frames, example.frames)
			equal(t, describeAll(w.messages), describeAll(example.messages))
		})
	}
}

func TestAssemblerReadsTheManual(t *testing.T) {
	for _, example := range manual {
		t.Run(example.section, func(t *testing.T) {
			equal(t, assemble(example.frames...), describeAll(example.messages))
		})
	}
}

func assemble(frames ...string) []string {
	var a Assembler
	var messages []Message
	for _, f := range frames {
		messages = append(messages, a.Feed(epoch, frameOf(f))...)
	}
	return describeAll(append(messages, a.Flush()...))
}
