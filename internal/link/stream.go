package link

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/readers"
)

const chunkSize = 4096

// stream is the link over a serial or TCP port.
type stream struct {
	port      io.ReadWriteCloser
	name      string
	trace     *trace.Writer
	concealed atomic.Bool
	echo      *echoCheck
	chunks    chan readers.Chunk
	closed    chan struct{}
	err       error
}

func newStream(port io.ReadWriteCloser, e Endpoint, t *trace.Writer) *stream {
	s := &stream{port: port, name: e.Name, trace: t, chunks: make(chan readers.Chunk), closed: make(chan struct{})}
	s.echo = newEchoCheck(e)
	go s.pump()
	return s
}

// pump reads into two buffers in turn. The channel is unbuffered, so by the time one chunk has been
// taken, the driver is done with the other. Until then the kernel's buffer holds what arrives.
func (s *stream) pump() {
	defer close(s.chunks)
	this, other := make([]byte, chunkSize), make([]byte, chunkSize)
	for s.err == nil {
		var n int
		n, s.err = s.port.Read(this)
		if n == 0 {
			continue
		}
		s.log(trace.In, this[:n])
		if s.echo.completes(this[:n]) {
			s.err = ErrEcho
			return
		}
		select {
		case s.chunks <- readers.Chunk{Data: this[:n], At: time.Now()}:
			this, other = other, this
		case <-s.closed:
			return
		}
	}
}

func (s *stream) log(direction trace.Direction, data []byte) {
	if s.trace != nil {
		s.trace.Log(trace.Line{At: time.Now(), Source: s.name, Direction: direction, Data: data, Concealed: s.concealed.Load()})
	}
}

func (s *stream) Received() <-chan readers.Chunk { return s.chunks }

func (s *stream) Err() error {
	if errors.Is(s.err, io.EOF) {
		return errors.New("the other end closed the connection")
	}
	return withoutAddresses(s.err)
}

func (s *stream) Send(p []byte) error {
	s.log(trace.Out, p)
	s.echo.sending(p)
	if _, err := s.port.Write(p); err != nil {
		// Not wrapped: after half a frame the link is of no use, even if the cause was a timeout.
		return fmt.Errorf("send: %s", withoutAddresses(err).Error())
	}
	return nil
}

func (s *stream) Conceal(on bool) { s.concealed.Store(on) }

func (s *stream) Close() error {
	close(s.closed)
	return s.port.Close()
}
