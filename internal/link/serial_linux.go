package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/rawio"
)

var errLocked = errors.New("the port is locked by another program (if that is the agent, stop it first)")

// dialSerial has the serial library set the port up, and then uses a descriptor of its own through
// the runtime's poller. The library blocks a thread in every read, has no timeout for a write, and
// after Close writes to whichever file got its descriptor next.
func dialSerial(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	device := e.Address.Target
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.EHOSTDOWN) || errors.Is(err, unix.EHOSTUNREACH) {
		err = explainBluetooth(err)
	}
	if err != nil {
		return nil, openError(device, err)
	}
	if err := setUpTerminal(ctx, fd, device, e.Baud); err != nil {
		unix.Close(fd)
		return nil, openError(device, err)
	}
	file := os.NewFile(uintptr(fd), device)
	return terminal{newPolledPort(file), file}, nil
}

func setUpTerminal(ctx context.Context, fd int, device string, baud int) error {
	// TIOCEXCL does not keep root out. This lock keeps out every copy of this program, before it can change the speed.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errLocked
	}
	// This comes before the wait: a terminal that is not yet raw echoes and alters what it gets.
	port, err := serial.Open(device, &serial.Mode{BaudRate: baud})
	if err == nil {
		err = port.Close() // the settings stay, since we hold the port open
	}
	if err := awaitRFCOMM(ctx, fd); err != nil { // also why the set-up failed, if it did
		return err
	}
	if err != nil {
		return err
	}
	return unix.IoctlSetInt(fd, unix.TIOCEXCL, 0)
}

// polledPort is a serial port or a Bluetooth socket.
type polledPort struct {
	io.WriteCloser
	reader io.Reader
	name   string
}

func newPolledPort(f *os.File) polledPort {
	return polledPort{boundedWrites{f}, rawio.Reader(f), f.Name()}
}

func (p polledPort) Read(b []byte) (int, error) {
	n, err := p.reader.Read(b)
	if errors.Is(err, io.EOF) {
		return n, fmt.Errorf("%s went away", p.name)
	} else if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return n, fmt.Errorf("%s went away: %w", p.name, explainBluetooth(failed.Err))
	}
	return n, err
}

func (p polledPort) Write(b []byte) (int, error) {
	n, err := p.WriteCloser.Write(b)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return n, fmt.Errorf("%s takes no more bytes", p.name)
	}
	return n, err
}

// terminal is a serial port that we hold exclusively.
type terminal struct {
	polledPort
	file *os.File
}

// Close does not wait long for the kernel, which tries for 30 s to send what is left.
func (t terminal) Close() error {
	if raw, err := t.file.SyscallConn(); err == nil {
		// A pseudo-terminal would stay exclusive. If this fails, the port has gone.
		_ = raw.Control(func(fd uintptr) {
			_ = unix.IoctlSetInt(int(fd), unix.TIOCNXCL, 0)
			_ = unix.Flock(int(fd), unix.LOCK_UN) // now, since closing may take long
		})
	}
	closed := make(chan error, 1)
	go func() { closed <- t.file.Close() }()
	select {
	case err := <-closed:
		return err
	case <-time.After(writeTimeout):
		return fmt.Errorf("%s does not close", t.name)
	}
}
