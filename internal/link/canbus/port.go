package canbus

import (
	"context"
	"errors"
	"fmt"
	"io"

	"go.einride.tech/can"

	"github.com/rfid-agent/rfid-agent/internal/link/canbus/slcan"
)

// port carries frames. One goroutine listens, while another writes and in the end closes.
type port interface {
	// listen reports each frame, and each fault that the port survives, until it fails or is closed.
	listen(frame func(can.Frame), fault func(what string)) error
	// write sends the frames in order, or fails within a few seconds.
	write(frames []can.Frame) error
	Close() error
}

// adapter is an SLCAN adapter. Its answers are not waited for, because many adapters give none.
type adapter struct {
	stream io.ReadWriteCloser
	buffer []byte
}

func openAdapter(ctx context.Context, o Options) (port, error) {
	bitrate, err := slcan.Bitrate(o.Bitrate)
	if err != nil {
		return nil, err
	}
	stream, err := o.Dial(ctx)
	if err != nil {
		return nil, err
	}
	a := &adapter{stream: stream}
	// The empty line ends whatever half line the adapter was left with.
	if err := a.command("", slcan.Close, bitrate, slcan.Open); err != nil {
		stream.Close()
		return nil, err
	}
	return a, nil
}

func (a *adapter) listen(frame func(can.Frame), fault func(string)) error {
	var decoder slcan.Decoder
	chunk := make([]byte, 4096)
	for {
		n, err := a.stream.Read(chunk)
		for line := range decoder.Feed(chunk[:n]) {
			switch line.Kind {
			case slcan.Frame:
				frame(line.Frame)
			case slcan.Text:
				fault(fmt.Sprintf("bad SLCAN line %q", line.Text))
			}
		}
		if err != nil {
			return fmt.Errorf("read from the SLCAN adapter: %w", err)
		}
	}
}

func (a *adapter) write(frames []can.Frame) error {
	for _, f := range frames {
		a.buffer = slcan.Append(a.buffer, f)
	}
	return a.flush()
}

func (a *adapter) command(lines ...string) error {
	for _, line := range lines {
		a.buffer = append(append(a.buffer, line...), slcan.OK)
	}
	return a.flush()
}

func (a *adapter) flush() error {
	_, err := a.stream.Write(a.buffer)
	if a.buffer = a.buffer[:0]; err != nil {
		// Not wrapped: a write's timeout must not pass for a transfer's, after which the link lives on.
		return errors.New("write to the SLCAN adapter: " + err.Error())
	}
	return nil
}

func (a *adapter) Close() error { return errors.Join(a.command(slcan.Close), a.stream.Close()) }
