package canbus

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The reader here answers no request for claims, as in the BLUEBOX manual's examples 4.1 and 4.6.
func TestLinkSpeaksAsTheManualDoes(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		l := r.open(gate)
		must(t, l.Send([]byte{0x01, 0x00, 0x34}))
		r.inject("1CEC14EB#10140003FF00EF00", "1CEB14EB#0112003400424C55", "1CEB14EB#0245424F58554846", "1CEB14EB#0320322E343020FF")
		expect(t, l, readers.Chunk{Data: []byte("\x12\x00\x34\x00BLUEBOXUHF 2.40 ")})
		r.inject("1CECFFEB#20120003FF00FF00", "1CEBFFEB#0110003000E20040", "1CEBFFEB#0280671001512530", "1CEBFFEB#0314E75466FFFFFF")
		expect(t, l, readers.Chunk{Data: testenv.Bytes("1000 3000E200408067100151253014E75466"), Broadcast: true})
		l.Close()
		synctest.Wait()
		claim := j1939.Claim(nameFor("gw1"), us).String()
		equal(t, r.frames, claim, "18EAFF14#00EE00",
			"18EFEB14#010034FFFFFFFFFF", "1CECEB14#110301FFFF00EF00", "1CECEB14#13140003FF00EF00")
		equal(t, r.commands, "C", "S5", "O", "C")
		if nameFor("gw1") == nameFor("gw2") {
			t.Error("two agents have one NAME")
		}
	})
}

func TestReadersShareABus(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		devices := []*device{r.plug(gateName, gate), r.plug(dockName, dock)}
		var links [2]readers.Link
		var opening sync.WaitGroup
		opening.Go(func() { links[0] = r.open(gate) })
		opening.Go(func() { links[1] = r.open(dock) })
		opening.Wait()
		r.reaches(links[0], devices[0])
		r.reaches(links[1], devices[1])

		again := r.options
		again.Node = gate
		if _, err := r.Open(t.Context(), again); err == nil {
			t.Error("opened one node twice")
		}
		links[0].Close()
		if err := links[0].Send(short); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Send after Close: %v", err)
		}
		r.reaches(links[1], devices[1])
		equal(t, r.commands, "C", "S5", "O")
		links[1].Close()
		synctest.Wait()
		equal(t, r.commands, "C", "S5", "O", "C")
	})
}

func TestFailedTransferLeavesAllLinksWorking(t *testing.T) {
	for name, answers := range map[string][]string{
		"silence":       nil,
		"abort":         {"1CEC14EB#FF02FFFFFF00EF00"},
		"endless holds": slices.Repeat([]string{"1CEC14EB#1100FFFFFF00EF00"}, 12),
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				other := r.plug(dockName, dock)
				l, otherLink := r.open(gate), r.open(dock)
				r.reaches(otherLink, other)
				result := make(chan error, 1)
				go func() { result <- l.Send(long) }()
				r.reaches(otherLink, other)
				r.inject("18FF07EB#01")
				expect(t, l, readers.Chunk{Data: []byte{1}, Broadcast: true})
				if len(result) != 0 {
					t.Fatal("the others had to wait for the Send")
				}
				for _, answer := range answers {
					r.inject(answer)
					r.pass(500 * time.Millisecond)
				}
				if len(answers) > 0 && len(result) == 0 {
					t.Fatal("Send is still waiting")
				}
				if err := <-result; !errors.Is(err, os.ErrDeadlineExceeded) {
					t.Fatalf("got %v", err)
				}
				r.reaches(l, r.plug(gateName, gate))
			})
		})
	}
}

func TestLossesAreReported(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		other := r.plug(dockName, dock)
		l, otherLink := r.open(gate), r.open(dock)
		r.inject("1CEC14EB#10140003FF00EF00")
		expect(t, l, readers.Chunk{Damaged: true})
		r.inject("1CEBFFEB#0110003000E20040")
		expect(t, l, readers.Chunk{Damaged: true, Broadcast: true})

		r.inject(slices.Repeat([]string{"18EF14EB#01"}, queueLimit+10)...)
		r.reaches(otherLink, other)
		for range queueLimit - 1 {
			expect(t, l, readers.Chunk{Data: []byte{1}})
		}
		expect(t, l, readers.Chunk{Damaged: true})
		r.inject("18EF14EB#02")
		expect(t, l, readers.Chunk{Data: []byte{2}})
	})
}

func TestForeignTrafficAndNoise(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		var log strings.Builder
		r.options.Log = slog.New(slog.NewTextHandler(&log, nil))
		l := r.open(gate)
		r.do(func() { r.frames = nil })
		r.inject("1CEC1400#10140003FF00EF00", "18EF1400#01", "18FF0000#01", "18EF15EB#01", "18EFFFEB#01", "18FECAEB#01",
			"1CEC14EB#10140003FFCAFE00", "1CECFFEB#20140003FFCAFE00", "18EA1400#CAFE00", "123#01", "18EF14EB#R")
		r.do(func() { r.write([]byte("junk\r\a\xFFT18EF14EB1021234\r")) })
		r.pass(2 * faultQuiet)
		for range 3 { // the junk, the refusal and the stray byte
			expect(t, l, readers.Chunk{Noise: true})
		}
		expect(t, l, readers.Chunk{Data: []byte{2}})
		equal(t, r.frames)
		if n := len(l.Received()); n != 0 {
			t.Errorf("%d more chunks", n)
		}
		if strings.Count(log.String(), "\n") != 2 || !strings.Contains(log.String(), "count=3") {
			t.Errorf("logged as:\n%s", &log)
		}
	})
}

func TestBusFailureFailsEveryLink(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		d := r.plug(gateName, gate)
		links := []readers.Link{r.open(gate), r.open(dock)}
		result := make(chan error)
		go func() { result <- links[1].Send(long) }()
		synctest.Wait()
		r.do(func() { r.conn.Close() })
		if err := <-result; !errors.Is(err, io.EOF) {
			t.Errorf("the Send under way: %v", err)
		}
		for _, l := range links {
			if _, open := <-l.Received(); open || !errors.Is(l.Err(), io.EOF) || !errors.Is(l.Send(short), io.EOF) {
				t.Errorf("open %v, %v", open, l.Err())
			}
		}
		fresh := r.open(gate)
		links[0].Close()
		links[1].Close()
		if r.reaches(fresh, d); r.dials != 2 {
			t.Errorf("%d dials", r.dials)
		}
	})
}

func TestOpenFails(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for want, change := range map[string]func(*Options){
			"use 250000 or 500000": func(o *Options) { o.Bitrate = 9600 },
			"use 0 to 253":         func(o *Options) { o.Node = 255 },
			"no such file":         func(o *Options) { o.Dial = missingPort },
			"deadline exceeded":    func(*Options) {},
		} {
			o := r.options
			change(&o)
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			if _, err := r.Open(ctx, o); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			cancel()
		}
		synctest.Wait()
		equal(t, r.commands, "C", "S5", "O", "C")
	})
}

func missingPort(context.Context) (io.ReadWriteCloser, error) { return nil, errors.New("no such file") }

func TestTrace(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		var file strings.Builder
		r.options.Trace = trace.NewWriter(&file)
		r.plug(gateName, gate)
		l := r.open(gate)
		r.inject("0CF00400#01", "18EEFF00#0100000000000000", "18FECAEC#02")
		l.Conceal(true)
		for _, p := range [][]byte{short, []byte("nine byte")} {
			must(t, l.Send(p))
			expect(t, l, readers.Chunk{Data: p})
		}
		synctest.Wait() // for our last acknowledgement
		r.inject("18EF14EC#03")
		l.Conceal(false)
		r.inject("18EF14EB#04")
		l.Close()
		must(t, r.options.Trace.Close())

		var got []string
		for line := range strings.Lines(file.String()) {
			_, frame, _ := strings.Cut(strings.TrimSpace(line), " slcan://rig ")
			if !strings.Contains(frame, "18EEFFEB") {
				got = append(got, strings.Replace(frame, strings.Repeat("**", 8), "*", 1))
			}
		}
		equal(t, got, "> "+j1939.Claim(nameFor("gw1"), us).String(), "> 18EAFF14#00EE00", "< 18FECAEC#02",
			"> 18EFEB14#*", "< 18EF14EB#*",
			"> 1CECEB14#10090002FF00EF00", "< 1CEC14EB#110201FFFF00EF00", "> 1CEBEB14#*", "> 1CEBEB14#*",
			"< 1CEC14EB#13090002FF00EF00",
			"< 1CEC14EB#10090002FF00EF00", "> 1CECEB14#110201FFFF00EF00", "< 1CEB14EB#*", "< 1CEB14EB#*",
			"> 1CECEB14#13090002FF00EF00",
			"< 18EF14EC#03", "< 18EF14EB#04")
	})
}
