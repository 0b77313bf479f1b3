package rawio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func pair(t *testing.T) (ours net.Conn, theirs *net.TCPConn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	dialed, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dialed.Close(); accepted.Close() })
	return Conn(dialed), accepted.(*net.TCPConn)
}

func TestMoreThanTheBuffersHoldGoesThroughWhole(t *testing.T) {
	ours, theirs := pair(t)
	sent := bytes.Repeat([]byte("0123456789abcde"), 1<<20)
	go func() {
		_, _ = io.CopyN(theirs, theirs, int64(len(sent)))
		theirs.Close()
	}()
	wrote := make(chan error)
	go func() {
		_, err := ours.Write(sent)
		wrote <- err
	}()
	got, err := io.ReadAll(ours)
	if err = errors.Join(err, <-wrote); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d of %d bytes came back: %v", len(got), len(sent), err)
	}
}

func TestErrorsAreTheUsualOnes(t *testing.T) {
	for want, cause := range map[error]func(ours net.Conn, theirs *net.TCPConn){
		io.EOF:                 func(_ net.Conn, theirs *net.TCPConn) { theirs.Close() },
		net.ErrClosed:          func(ours net.Conn, _ *net.TCPConn) { time.AfterFunc(time.Millisecond, func() { ours.Close() }) },
		os.ErrDeadlineExceeded: func(ours net.Conn, _ *net.TCPConn) { _ = ours.SetDeadline(time.Now().Add(time.Millisecond)) },
		syscall.ECONNRESET:     func(_ net.Conn, theirs *net.TCPConn) { _ = theirs.SetLinger(0); theirs.Close() },
	} {
		ours, theirs := pair(t)
		cause(ours, theirs)
		if _, err := ours.Read(make([]byte, 1)); !errors.Is(err, want) {
			t.Errorf("read: got %v, want %v", err, want)
		}
		if _, err := ours.Write(make([]byte, 32<<20)); err == nil {
			t.Errorf("a write after %v went through", want)
		}
	}
}

func TestAFileIsReadToItsEnd(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	time.AfterFunc(time.Millisecond, func() {
		_, _ = w.WriteString("tag")
		w.Close()
	})
	if got, err := io.ReadAll(Reader(r)); string(got) != "tag" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
