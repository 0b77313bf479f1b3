package rawio

import (
	"io"
	"io/fs"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Conn returns a connection that behaves as c does. One goroutine at a time may read it, and one may write it.
func Conn(c net.Conn) net.Conn {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return c
	}
	raw, _ := tcp.SyscallConn() // fails only for a nil connection
	return &conn{c, newCall(unix.SYS_READ, raw.Read), newCall(unix.SYS_WRITE, raw.Write)}
}

type conn struct {
	net.Conn
	read, write *call
}

func (c *conn) Read(b []byte) (int, error) {
	n, errno := c.read.do(b)
	switch {
	case errno != 0:
		return 0, &net.OpError{Op: "read", Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError("read", errno)}
	case n == 0: // the end, a deadline or Close, which an ordinary read reports in the usual way
		return c.Conn.Read(b)
	}
	return n, nil
}

func (c *conn) Write(b []byte) (int, error) {
	n, _ := c.write.do(b)
	if n == len(b) {
		return n, nil
	}
	more, err := c.Conn.Write(b[n:]) // which also meets any error again
	return n + more, err
}

// Reader returns a reader of a file that was opened with O_NONBLOCK, for one goroutine at a time.
func Reader(f *os.File) io.Reader {
	raw, _ := f.SyscallConn() // fails only for a nil file
	return &file{f, newCall(unix.SYS_READ, raw.Read)}
}

type file struct {
	*os.File
	read *call
}

func (f *file) Read(b []byte) (int, error) {
	n, errno := f.read.do(b)
	switch {
	case errno != 0:
		return 0, &fs.PathError{Op: "read", Path: f.Name(), Err: errno}
	case n == 0:
		return f.File.Read(b)
	}
	return n, nil
}

// A call is a read or a write. Its argument and results are fields, so that making it allocates nothing.
type call struct {
	whenReady func(try func(fd uintptr) bool) error
	try       func(fd uintptr) (done bool)

	bytes []byte
	moved uintptr
	errno syscall.Errno
}

func newCall(number uintptr, whenReady func(func(uintptr) bool) error) *call {
	c := &call{whenReady: whenReady}
	c.try = func(fd uintptr) bool {
		for c.errno = unix.EINTR; c.errno == unix.EINTR; {
			c.moved, _, c.errno = unix.RawSyscall(number, fd, uintptr(unsafe.Pointer(unsafe.SliceData(c.bytes))), uintptr(len(c.bytes)))
		}
		return c.errno != unix.EAGAIN
	}
	return c
}

// do waits in the runtime's poller until the descriptor is ready. If that wait fails, it returns 0 and no error.
func (c *call) do(b []byte) (int, syscall.Errno) {
	c.bytes = b
	err := c.whenReady(c.try)
	c.bytes = nil
	switch {
	case err != nil:
		return 0, 0
	case c.errno != 0:
		return 0, c.errno
	}
	return int(c.moved), 0
}
