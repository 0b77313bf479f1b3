package link_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/rfesim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

var accepters = map[string]string{"raw": "", "telnet": "telnet,", "rfc2217": "telnet(rfc2217),"}

// startSer2net serves a device at 9600 baud, and returns the way there.
func startSer2net(t *testing.T, scheme, mode, device string) (*link.Dialer, link.Endpoint) {
	address := testenv.FreeAddress(t)
	file := filepath.Join(t.TempDir(), "ser2net.yaml")
	text := fmt.Sprintf("connection: &reader\n  accepter: %stcp,%s\n  connector: serialdev,%s,9600n81,local\n",
		accepters[mode], strings.Replace(address, ":", ",", 1), device)
	must(t, os.WriteFile(file, []byte(text), 0o600))
	server := exec.CommandContext(t.Context(), testenv.Program(t, "ser2net"), "-n", "-u", "-c", file)
	must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // it was killed

	// A trial connection would take the port's only place, so the first that succeeds is the link's.
	d := newDialer()
	d.Port = func(context.Context) (io.ReadWriteCloser, error) {
		for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
			if conn, err := net.Dial("tcp", address); err == nil || time.Since(began) > testenv.Patience {
				return conn, err
			}
		}
	}
	return d, endpoint(t, rfe.Protocol, scheme+"://"+address)
}

var ser2netModes = []struct {
	server, scheme string
	speed          uint32
}{
	{"raw", "tcp", unix.B9600},
	{"telnet", "tcp", unix.B9600},
	{"rfc2217", "tcp", unix.B9600},
	{"telnet", "rfc2217", unix.B9600},
	{"rfc2217", "rfc2217", unix.B115200},
}

func TestSer2netPassesEveryByte(t *testing.T) {
	for _, mode := range ser2netModes {
		t.Run(mode.scheme+" to "+mode.server, func(t *testing.T) {
			t.Parallel()
			device, name := newPTY(t)
			d, e := startSer2net(t, mode.scheme, mode.server, name)
			l := open(t, d, e)
			must(t, l.Send([]byte("?"))) // the server has the port open, and has greeted us, once this is answered
			gets(t, device, "?")
			write(t, device, "!")
			expect(t, l, "!")
			passesEveryByte(t, l, device)
			if got := speedOf(t, device); got != mode.speed {
				t.Errorf("the speed's code is %d, want %d", got, mode.speed)
			}
		})
	}
}

func TestSer2netPassesATagThatEndsInFF(t *testing.T) {
	const id = "3074257BF7194E40000000FF"
	for _, mode := range ser2netModes {
		t.Run(mode.scheme+" to "+mode.server, func(t *testing.T) {
			t.Parallel()
			device, name := rfesim.New(), filepath.Join(t.TempDir(), "reader")
			device.Field().Add(sim.NewGen2(testenv.Bytes(id)))
			port := sim.NewPort(device)
			must(t, port.ListenPTY(name))
			t.Cleanup(port.Unplug)
			d, e := startSer2net(t, mode.scheme, mode.server, name)
			serve(t, d, e).awaitTag(t, id)
		})
	}
}

func TestRFC2217ToARawSer2netNamesTheMode(t *testing.T) {
	t.Parallel()
	_, name := newPTY(t)
	d, e := startSer2net(t, "rfc2217", "raw", name)
	_, err := d.Open(t.Context(), e)
	mentions(t, err, "does not speak telnet")
}
