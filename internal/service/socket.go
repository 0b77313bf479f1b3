package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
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

// listenForReloads sends each caller that asks for a reload on callers, until stop is called.
// The agent holds the lock on dir, so a socket that is there already is left from a kill.
func listenForReloads(dir string, callers chan<- net.Conn) (stop func(), err error) {
	path := filepath.Join(dir, socketName)
	_ = os.Remove(path) // if it stays, listening fails
	var l *net.UnixListener
	if err := atSocket(dir, func(address string) (err error) {
		l, err = net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: address})
		return err
	}); err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false) // its address may no longer lead to it
	stopped := make(chan struct{})
	stop = func() {
		close(stopped)
		l.Close()
		os.Remove(path)
	}
	if err := os.Chmod(path, 0o600); err != nil {
		stop()
		return nil, err
	}
	go acceptCallers(l, callers, stopped)
	return stop, nil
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
