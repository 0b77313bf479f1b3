package link_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/test/canvm"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/idblue"
)

// The guest has two controllers. Linux dials out through the one that is not being called.
const handheld, absent = "00:AA:01:01:00:01", "00:AA:01:09:00:09"

// TestBluetooth runs itself under .ci/canvm, on Linux's own Bluetooth stack.
func TestBluetooth(t *testing.T) {
	if !canvm.InGuest() {
		t.Parallel()
		canvm.Run(t, "CANVM_BLUETOOTH=1")
		return
	}
	channel := 1
	t.Run("in a container", func(t *testing.T) { inAContainer(t, channel) })
	for name, addressOf := range map[string]func(t *testing.T, peer string, channel int) string{
		"socket":   func(_ *testing.T, peer string, channel int) string { return fmt.Sprintf("bt://%s/%d", peer, channel) },
		"terminal": bind,
	} {
		run := func(what, peer string, test func(t *testing.T, address string, channel int)) {
			channel++
			t.Run(name+"/"+what, func(t *testing.T) {
				awaitIdleStack(t)
				test(t, addressOf(t, peer, channel), channel)
			})
		}
		run("a slow peer is waited for, each time", handheld, slowPeer)
		run("a slow handheld comes online", handheld, slowHandheld)
		run("a stop ends the wait", handheld, cancelledWait)
		run("a closed channel", handheld, failsWith("refused"))
		run("out of range", absent, failsWith("out of range"))
	}
}

// awaitIdleStack waits until the kernel has only its own listening socket. It resets a connection that meets the
// end of an earlier one. The agent would try again, but these tests accept each connection by hand.
func awaitIdleStack(t *testing.T) {
	testenv.Eventually(t, "earlier connections to end", func() bool {
		sockets, err := os.ReadFile("/proc/1/net/l2cap")
		must(t, err)
		return strings.Count(string(sockets), "\n") <= 2 // with the heading
	})
}

func bind(t *testing.T, peer string, channel int) (device string) {
	n := fmt.Sprint(channel)
	must(t, exec.Command(testenv.Program(t, "rfcomm"), "-i", "hci0", "bind", n, peer, n).Run())
	return "/dev/rfcomm" + n
}

// inAContainer opens the links from a network namespace of their own.
func inAContainer(t *testing.T, channel int) {
	isolated := func(ctx context.Context, e link.Endpoint) (readers.Link, error) {
		runtime.LockOSThread() // and so the thread ends with its goroutine
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return nil, err
		}
		return newDialer().Open(ctx, e)
	}
	_, err := opening(t.Context(), isolated, endpoint(t, idblue.Protocol, "bt://"+handheld))()
	mentions(t, err, "a container the host's network")
	awaitsSlowPeer(t, isolated, bind(t, handheld, channel), channel)
}

// listenSlowly returns a function that accepts a connection, two seconds after it is asked for.
func listenSlowly(t *testing.T, channel int) (accept func(before func()) *os.File) {
	const btDeferSetup = 7
	mac, _ := net.ParseMAC(handheld)
	slices.Reverse(mac)
	fd, err := unix.Socket(unix.AF_BLUETOOTH, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.BTPROTO_RFCOMM)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	must(t, unix.Bind(fd, &unix.SockaddrRFCOMM{Addr: [6]byte(mac), Channel: uint8(channel)}))
	must(t, unix.SetsockoptInt(fd, unix.SOL_BLUETOOTH, btDeferSetup, 1))
	must(t, unix.Listen(fd, 1))
	return func(before func()) *os.File {
		// Without the peer's address, which the kernel cannot always give yet.
		conn, errno := uintptr(0), unix.EINTR
		for errno == unix.EINTR {
			conn, _, errno = unix.Syscall6(unix.SYS_ACCEPT4, uintptr(fd), 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		}
		if errno != 0 {
			t.Fatal(errno)
		}
		<-time.After(2 * time.Second) // the peer's slowness
		before()
		_, _ = unix.Read(int(conn), make([]byte, 1)) // the first read completes the connection, and gives nothing
		file := os.NewFile(conn, "handheld")
		t.Cleanup(func() { file.Close() })
		return file
	}
}

func slowPeer(t *testing.T, address string, channel int) {
	awaitsSlowPeer(t, newDialer().Open, address, channel)
}

func awaitsSlowPeer(t *testing.T, open openFunc, address string, channel int) {
	accept := listenSlowly(t, channel)
	for range 2 {
		awaitIdleStack(t)
		var returned atomic.Bool
		opened := opening(t.Context(), open, endpoint(t, idblue.Protocol, address))
		opened = sync.OnceValues(opened)
		go func() {
			_, _ = opened() // checked below
			returned.Store(true)
		}()
		device := accept(func() {
			if returned.Load() {
				t.Error("Open returned before the connection was made")
			}
		})
		l, err := opened()
		must(t, err)
		passesEveryByte(t, l, device)
		device.Close()
		mentions(t, failure(l), "went away")
		l.Close()
	}
}

func slowHandheld(t *testing.T, address string, channel int) {
	const id = "E004010012345678"
	accept := listenSlowly(t, channel)
	device := idbluesim.New()
	device.Field().Add(sim.NewHF(testenv.Bytes(id), 112))
	s := serve(t, newDialer(), endpoint(t, idblue.Protocol, address))
	go device.Serve(accept(func() {}))
	s.awaitTag(t, id)
}

func cancelledWait(t *testing.T, address string, channel int) {
	accept := listenSlowly(t, channel)
	ctx, stop := context.WithCancel(t.Context())
	opened := opening(ctx, newDialer().Open, endpoint(t, idblue.Protocol, address))
	accept(func() {
		stop()
		if _, err := opened(); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

// failsWith tries again, as the agent does: the first try may meet the end of an earlier connection.
func failsWith(want string) func(*testing.T, string, int) {
	return func(t *testing.T, address string, _ int) {
		testenv.Eventually(t, want, func() bool {
			_, err := newDialer().Open(t.Context(), endpoint(t, idblue.Protocol, address))
			if err == nil {
				t.Fatal("it connected")
			}
			t.Log(err)
			return strings.Contains(err.Error(), want)
		})
	}
}
