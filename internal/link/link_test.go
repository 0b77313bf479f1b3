//go:build linux

package link

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"
)

func TestAddresses(t *testing.T) {
	for text, want := range map[string]string{
		"/dev/ttyUSB0": "/dev/ttyUSB0", "COM3": "COM3", "TCP://Host:4001/": "tcp://host:4001", "can://can0": "can://can0",
		"slcan:///dev/ttyACM0": "slcan:///dev/ttyACM0", "slcan+tcp://[::1]:1": "slcan+tcp://[::1]:1",
		"": "", "ttyUSB0": "", "host:4001": "", "tcp://host:0": "", "udp://host:1": "", "can://": "", "slcan://": "",
	} {
		var a Address
		if err := a.UnmarshalText([]byte(text)); a.String() != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %q, %v", text, a, err)
		}
	}
}

func TestAMissingPortSaysWhatToDo(t *testing.T) {
	if _, err := openSerial(filepath.Join(t.TempDir(), "ttyUSB9"), 9600); err == nil || !strings.Contains(err.Error(), "is it plugged in?") {
		t.Errorf("got %v", err)
	}
}

func openPTY(t *testing.T) (device *os.File, port *serialPort) {
	device, terminal, err := pty.Open()
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { device.Close(); terminal.Close() })
	opened, err := openSerial(terminal.Name(), 115200)
	if err != nil {
		t.Fatal(err)
	}
	return device, opened.(*serialPort)
}

func TestAWriteAfterCloseGoesNowhere(t *testing.T) {
	_, port := openPTY(t)
	if err := port.Close(); err != nil {
		t.Fatal(err)
	}
	heir, err := os.Create(filepath.Join(t.TempDir(), "spool")) // it gets the port's descriptor
	if err != nil {
		t.Fatal(err)
	}
	defer heir.Close()
	_, err = port.Write([]byte("RFE"))
	if info, _ := heir.Stat(); !errors.Is(err, fs.ErrClosed) || info.Size() != 0 {
		t.Errorf("got %v, and %d bytes in another file", err, info.Size())
	}
}

func TestAPortThatTakesNothingFailsTheWrite(t *testing.T) {
	device, port := openPTY(t)
	if _, err := port.Write(make([]byte, 1<<20)); err == nil || !strings.Contains(err.Error(), "takes no more") {
		t.Errorf("got %v", err)
	}
	device.Close()
	if err := port.Close(); err != nil {
		t.Error(err)
	}
}

func TestAHangUpEndsTheLink(t *testing.T) {
	device, port := openPTY(t)
	s := newStream(port, Endpoint{}, nil)
	defer s.Close()
	if _, err := device.WriteString("R"); err != nil || string((<-s.Received()).Data) != "R" {
		t.Fatal("nothing was received", err)
	}
	device.Close()
	if _, open := <-s.Received(); open || !strings.Contains(s.Err().Error(), "went away") {
		t.Errorf("open: %t, %v", open, s.Err())
	}
}
