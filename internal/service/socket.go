package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
)

// `rfid-agent reload` reaches the agent through a Unix socket in data_dir, which only the agent's user and
// root may open. It sends reloadRequest, and gets a Report in JSON.
const (
	socketName    = "control.sock"
	reloadRequest = "reload\n"
	socketTimeout = 2 * time.Second // for a request to come, and for its report to be taken

	socketCheck     = 2 * time.Second        // how often the agent looks whether the socket is still there
	socketCloseTime = 100 * time.Millisecond // a stop waits no longer for a disk that hangs
)

// atSocket calls use with an address of the socket in dir.
func atSocket(dir string, use func(address string) error) error {
	const longestAddress = 107
	path := filepath.Join(dir, socketName)
	if len(path) <= longestAddress || runtime.GOOS != "linux" {
		return use(path)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName))
}

// serveReloads sends each caller that asks for a reload on callers, until stop is called.
// It makes the socket again if dir is deleted, or covered by a mount.
func serveReloads(dir string, callers chan<- net.Conn, log *slog.Logger) (stop func()) {
	s := &socket{dir: dir, path: filepath.Join(dir, socketName), callers: callers, stopped: make(chan struct{})}
	if err := s.listen(); err != nil {
		log.Warn("`rfid-agent reload` cannot reach this agent, so use SIGHUP", "error", err)
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		defer s.close()
		for check := time.Tick(socketCheck); ; {
			select {
			case <-s.stopped:
				return
			case <-check:
				if !s.inPlace() {
					_ = s.listen() // the folder may not be back yet
				}
			}
		}
	}()
	return func() {
		close(s.stopped)
		select {
		case <-closed:
		case <-time.After(socketCloseTime):
		}
	}
}

type socket struct {
	dir, path string
	callers   chan<- net.Conn
	stopped   chan struct{}

	listener *net.UnixListener // nil while there is no socket
	file     fs.FileInfo
}

func (s *socket) inPlace() bool {
	now, err := os.Lstat(s.path)
	return err == nil && os.SameFile(now, s.file)
}

// listen takes the place of a socket that a kill has left, but not of one on which another agent listens.
func (s *socket) listen() error {
	s.close()
	return atSocket(s.dir, func(address string) error {
		if other, err := net.DialTimeout("unix", address, socketTimeout); err == nil {
			other.Close()
			return fmt.Errorf("another agent listens on %s", s.path)
		}
		_ = os.Remove(s.path) // if it stays, listening fails
		l, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: address})
		if err != nil {
			return err
		}
		l.SetUnlinkOnClose(false) // its address may no longer lead to it
		s.listener = l
		if s.file, err = os.Lstat(s.path); err == nil {
			err = os.Chmod(s.path, 0o600)
		}
		if err != nil {
			s.close()
			return err
		}
		go acceptCallers(l, s.callers, s.stopped)
		return nil
	})
}

func (s *socket) close() {
	if s.inPlace() {
		os.Remove(s.path)
	}
	if s.listener != nil {
		s.listener.Close()
	}
	s.listener, s.file = nil, nil
}

func acceptCallers(l net.Listener, callers chan<- net.Conn, stopped <-chan struct{}) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as too many open files
			time.Sleep(backoff.Shortest)
			continue
		}
		request := make([]byte, len(reloadRequest))
		_ = conn.SetReadDeadline(time.Now().Add(socketTimeout))
		if _, err := io.ReadFull(conn, request); err != nil || string(request) != reloadRequest {
			conn.Close()
			continue
		}
		select {
		case callers <- conn:
		case <-stopped:
			conn.Close()
		}
	}
}

func answer(caller net.Conn, r Report) {
	defer caller.Close()
	_ = caller.SetWriteDeadline(time.Now().Add(socketTimeout))
	_ = json.NewEncoder(caller).Encode(r) // the log has it too
}

// Reload has the agent that runs on a data folder reload its config.
func Reload(ctx context.Context, dataDir string) (r Report, err error) {
	var conn net.Conn
	err = atSocket(dataDir, func(address string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	if errors.Is(err, fs.ErrPermission) {
		return r, fmt.Errorf("%w (run this as the agent's user, or with sudo)", err)
	} else if err != nil {
		return r, fmt.Errorf("no agent answers in %s: %w (is it running, and with this data_dir? -c or --data-dir names another)", dataDir, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err = io.WriteString(conn, reloadRequest); err == nil {
		err = json.NewDecoder(conn).Decode(&r)
	}
	if err != nil {
		return r, fmt.Errorf("the agent gave no report, so see its log: %w", errors.Join(ctx.Err(), err))
	}
	return r, nil
}
