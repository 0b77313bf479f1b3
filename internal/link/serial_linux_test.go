package link_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

// newPTY returns the device's end of a serial port, and the port's name.
func newPTY(t *testing.T) (device *os.File, name string) {
	device, terminal, err := pty.Open()
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { device.Close(); terminal.Close() })
	return device, terminal.Name()
}

func speedOf(t *testing.T, device *os.File) uint32 {
	settings, err := unix.IoctlGetTermios(int(device.Fd()), unix.TCGETS)
	must(t, err)
	return settings.Cflag & unix.CBAUD
}

func TestASerialPortPassesEveryByteAtItsSpeed(t *testing.T) {
	device, name := newPTY(t)
	e := endpoint(t, rfe.Protocol, name)
	e.Baud = 19200
	for range 2 { // and it can be opened again
		l, err := newDialer().Open(t.Context(), e)
		must(t, err)
		passesEveryByte(t, l, device)
		if got := speedOf(t, device); got != unix.B19200 {
			t.Errorf("the speed's code is %d", got)
		}
		must(t, l.Close())
	}
}

func TestWhatIsNoPortSaysSo(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "ttyUSB9")
	for device, want := range map[string]string{missing: "is it plugged in?", os.DevNull: "Invalid serial port"} {
		_, err := newDialer().Open(t.Context(), link.Endpoint{Address: link.DeviceAddress(rfe.Protocol, device), Baud: 9600})
		mentions(t, err, want)
	}
}

func TestAWriteAfterCloseGoesNowhere(t *testing.T) {
	_, name := newPTY(t)
	l, err := newDialer().Open(t.Context(), endpoint(t, rfe.Protocol, name))
	must(t, err)
	must(t, l.Close())
	heir, err := os.Create(filepath.Join(t.TempDir(), "spool")) // it gets the port's descriptor
	must(t, err)
	defer heir.Close()
	mentions(t, l.Send([]byte("RFE")), "closed")
	if info, _ := heir.Stat(); info.Size() != 0 {
		t.Errorf("%d bytes went to another file", info.Size())
	}
}

func TestAPortThatTakesNothingFailsTheWrite(t *testing.T) {
	t.Parallel()
	_, name := newPTY(t)
	l := open(t, newDialer(), endpoint(t, rfe.Protocol, name))
	mentions(t, l.Send(make([]byte, 1<<20)), "takes no more")
}

func TestAHangUpEndsTheLink(t *testing.T) {
	device, name := newPTY(t)
	l := open(t, newDialer(), endpoint(t, rfe.Protocol, name))
	write(t, device, "R")
	expect(t, l, "R")
	device.Close()
	mentions(t, failure(l), "went away")
}

func TestAPortInUseIsRefusedAlsoToRoot(t *testing.T) {
	device, name := newPTY(t)
	terminal, err := os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	defer terminal.Close()
	e := endpoint(t, rfe.Protocol, name)
	e.Baud = 19200
	l, err := newDialer().Open(t.Context(), e)
	must(t, err)
	defer l.Close()
	must(t, unix.IoctlSetInt(int(terminal.Fd()), unix.TIOCNXCL, 0)) // so that anyone can open it, as root always can
	e.Baud = 9600
	_, err = newDialer().Open(t.Context(), e)
	mentions(t, err, "the port is locked")
	if got := speedOf(t, device); got != unix.B19200 {
		t.Errorf("the speed's code is %d", got)
	}
}
