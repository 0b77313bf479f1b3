package drivertest

import (
	"context"
	"io"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/cli/decode"
	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Replay plays the device's side of a trace to a fresh driver, in place of Connect, and returns when
// it is over. This turns the trace of a bug report into a test: set the rig up as the user's reader
// was, replay, and look at the events. Source names the reader or bus, if the trace has several.
// Commands are not replayed, so the answers to them count as unexpected.
func (r *Rig) Replay(log []byte, source string) {
	r.Helper()
	lines, err := decode.Lines(log, decode.Options{Protocol: r.subject.Protocol, Source: source})
	if err != nil {
		r.Fatal(err)
	}
	ctx, cancel := context.WithCancel(r.Context())
	p := player{chunks: make(chan readers.Chunk), sends: make(chan struct{}, 1024)}
	go p.play(ctx, lines)
	r.Logf("the replay ended: %v", readers.Serve(ctx, r.subject.Protocol, r.Settings, p, r.Sink, nil))
	cancel()
}

// player is a link to a recording.
type player struct {
	chunks chan readers.Chunk
	sends  chan struct{}
}

// play keeps the recorded pauses. Where the agent sent something, it waits for the driver to do so,
// but not for much longer than it took then.
func (p player) play(ctx context.Context, lines []trace.Line) {
	const tolerance = 500 * time.Millisecond
	defer close(p.chunks)
	var assembler j1939.Assembler
	last := lines[0].At
	for _, l := range lines {
		chunks := []readers.Chunk{{Data: l.Data}}
		if l.CAN {
			chunks = nil
			for _, m := range assembler.Feed(l.At, decode.Frame(l)) {
				if decode.IsReaders(m) {
					chunks = append(chunks, readers.Chunk{Data: m.Data, Broadcast: m.PGN != j1939.ProprietaryA, Damaged: m.Err != nil})
				}
			}
		}
		for _, c := range chunks {
			pause, sent := l.At.Sub(last), chan struct{}(nil)
			if last = l.At; l.Direction == trace.Out {
				pause, sent = pause+tolerance, p.sends
			}
			select {
			case <-sent:
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
			if c.At = time.Now(); l.Direction == trace.In && !l.Concealed {
				select {
				case p.chunks <- c:
				case <-ctx.Done():
					return
				}
			}
		}
	}
}

func (p player) Send([]byte) error {
	select {
	case p.sends <- struct{}{}:
	default:
	}
	return nil
}

func (p player) Received() <-chan readers.Chunk { return p.chunks }
func (player) Err() error                       { return io.EOF }
func (player) Conceal(bool)                     {}
func (player) Close() error                     { return nil }
