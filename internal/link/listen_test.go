package link_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

const deviceIP, strangerIP = "127.0.0.2", "127.0.0.3"

func listening(t *testing.T) link.Endpoint {
	if runtime.GOOS != "linux" {
		t.Skip("needs several loopback addresses")
	}
	e := endpoint(t, rfe.Protocol, "listen://"+testenv.FreeAddress(t))
	e.From = make([]link.Network, 1)
	must(t, e.From[0].UnmarshalText([]byte(deviceIP)))
	return e
}

type openFunc func(context.Context, link.Endpoint) (readers.Link, error)

// opening starts to open a link, and returns a function that waits for it.
func opening(ctx context.Context, open openFunc, e link.Endpoint) func() (readers.Link, error) {
	var l readers.Link
	result := make(chan error, 1)
	go func() {
		var err error
		l, err = open(ctx, e)
		result <- err
	}()
	return func() (readers.Link, error) {
		err := <-result
		return l, err
	}
}

func dialIn(t *testing.T, e link.Endpoint, from string) (conn net.Conn) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	testenv.Eventually(t, "the port to open", func() bool {
		conn, _ = dialer.Dial("tcp", e.Address.Target)
		return conn != nil
	})
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return conn
}

// turnedAway has a caller send a false read, and reports whether it is hung up on with no word.
func turnedAway(conn net.Conn) bool {
	_, _ = io.WriteString(conn, "false read") // it may have been hung up on already
	n, err := conn.Read(make([]byte, 1))
	return n == 0 && !errors.Is(err, os.ErrDeadlineExceeded)
}

func connected(ctx context.Context, t *testing.T, d *link.Dialer, e link.Endpoint) (readers.Link, net.Conn) {
	opened := opening(ctx, d.Open, e)
	device := dialIn(t, e, deviceIP)
	l, err := opened()
	must(t, err)
	return l, device
}

func TestAStrangerIsTurnedAway(t *testing.T) {
	t.Parallel()
	d, e := newDialer(), listening(t)
	opened := opening(t.Context(), d.Open, e)
	if !turnedAway(dialIn(t, e, strangerIP)) {
		t.Fatal("a stranger came in first")
	}
	_, err := opened()
	mentions(t, err, strangerIP+" was refused")

	l, device := connected(t.Context(), t, d, e)
	defer l.Close()
	if !turnedAway(dialIn(t, e, strangerIP)) {
		t.Fatal("a stranger came in second")
	}
	passesEveryByte(t, l, device)
}

func TestALiveDeviceIsNotDisplacedFromItsOwnAddress(t *testing.T) {
	t.Parallel()
	d, e := newDialer(), listening(t)
	l, device := connected(t.Context(), t, d, e)
	defer l.Close()
	second, refused := dialIn(t, e, deviceIP), make(chan bool, 1)
	go func() { refused <- turnedAway(second) }()
	testenv.Eventually(t, "the second caller's end", func() bool {
		passesEveryByte(t, l, device)
		return len(refused) > 0
	})
	if !<-refused {
		t.Error("the second caller was spoken to")
	}
}

func TestADeviceComesBackAfterAHalfDeadConnection(t *testing.T) {
	t.Parallel()
	d, e := newDialer(), listening(t)
	dead, _ := connected(t.Context(), t, d, e)
	device := dialIn(t, e, deviceIP)
	write(t, device, "a read")
	dead.Close() // as the driver does when its pings go unanswered
	l := open(t, d, e)
	expect(t, l, "a read")
	passesEveryByte(t, l, device)
}

func TestHealthChecksKeepNoDeviceOut(t *testing.T) {
	t.Parallel()
	d, e := newDialer(), listening(t)
	check := func() { // it ends once the agent has seen it hang up
		conn := dialIn(t, e, deviceIP)
		must(t, conn.(*net.TCPConn).CloseWrite())
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Fatalf("a health check got %v", err)
		}
	}
	opened := opening(t.Context(), d.Open, e)
	check()
	device := dialIn(t, e, deviceIP)
	l, err := opened()
	must(t, err)
	passesEveryByte(t, l, device)
	l.Close()

	device = dialIn(t, e, deviceIP) // between two of the agent's tries
	write(t, device, "a read")
	check()
	expect(t, open(t, d, e), "a read")
}

// It is not parallel: a program that another test starts holds this process's sockets until its exec,
// and so would keep the port busy after it was closed.
func TestAReloadedReaderGetsItsPortWithItsNewList(t *testing.T) {
	d, e := newDialer(), listening(t)
	ctx, stop := context.WithCancel(t.Context())
	l, _ := connected(ctx, t, d, e)
	l.Close()
	stop()
	e.From = []link.Network{{Prefix: netip.MustParsePrefix(strangerIP + "/32")}}
	greeted := make(chan error, 1)
	go func() {
		l, err := d.Open(t.Context(), e)
		if err == nil {
			<-l.Received()
			err = errors.Join(l.Send([]byte("hello")), l.Close())
		}
		greeted <- err
	}()
	testenv.Eventually(t, "the new caller to be greeted", func() bool {
		device := dialIn(t, e, strangerIP) // the old socket may still take and refuse it
		_, _ = io.WriteString(device, "a read")
		_, err := device.Read(make([]byte, 1))
		return err == nil
	})
	must(t, <-greeted)
}
