//go:build unix

package sim

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/term"
)

// ListenPTY makes the port a serial device. Like a name under /dev/serial/by-id, path is a symlink
// that leads to a new terminal each time the port is plugged in.
func (p *Port) ListenPTY(path string) error { return p.listen(&ptySocket{path: path}) }

type ptySocket struct {
	path     string
	terminal *os.File // held open so that the pty outlasts each host
}

func (s *ptySocket) open(attach func(io.ReadWriteCloser)) error {
	master, terminal, err := pty.Open()
	if err != nil {
		return err
	}
	defer master.Close()
	if info, err := os.Lstat(s.path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		os.Remove(s.path) // left by a simulator that was killed
	}
	_, rawErr := term.MakeRaw(int(terminal.Fd()))
	// A copy that does not block joins Go's poller, so that closing it ends a read.
	fd, dupErr := syscall.Dup(int(master.Fd()))
	syscall.CloseOnExec(fd)
	if err := errors.Join(rawErr, dupErr, syscall.SetNonblock(fd, true), os.Symlink(terminal.Name(), s.path)); err != nil {
		terminal.Close()
		syscall.Close(fd)
		return err
	}
	s.terminal = terminal
	attach(os.NewFile(uintptr(fd), s.path))
	return nil
}

func (s *ptySocket) close() {
	if s.terminal != nil {
		os.Remove(s.path)
		s.terminal.Close()
	}
}
