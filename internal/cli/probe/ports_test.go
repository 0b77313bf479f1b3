package probe

import (
	"io/fs"
	"slices"
	"testing"
	"testing/fstest"
)

func TestPortsAreListedByTheirLastingNames(t *testing.T) {
	file := func(text string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(text + "\n")} }
	symlink := func(target string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(target), Mode: fs.ModeSymlink}
	}
	got := linuxPorts(fstest.MapFS{
		"sys/class/tty/tty1/dev":                         file("4:1"),
		"sys/class/tty/ttyS0/device/uevent":              file(""),
		"sys/class/tty/ttyS0/type":                       file("4"),
		"sys/class/tty/ttyS1/device/uevent":              file(""),
		"sys/class/tty/ttyS1/type":                       file("0"),
		"sys/class/tty/ttyUSB0/device/uevent":            file(""),
		"dev/serial/by-id/usb-1a86-port0":                symlink("../../ttyUSB0"),
		"sys/class/input/event0/device/name":             file("Power Button"),
		"sys/class/input/event0/device/capabilities/key": file("10000000000000 0"),
		"sys/class/input/event3/device/name":             file("IC Reader"),
		"sys/class/input/event3/device/capabilities/key": file("e080ffdf01cfffff fffffffffffffffe"),
		"dev/input/by-id/usb-IC_Reader-event-kbd":        symlink("../event3"),
	})
	want := []port{
		{"/dev/ttyS0", "serial port ttyS0"},
		{"/dev/serial/by-id/usb-1a86-port0", "serial port ttyUSB0"},
		{"input:///dev/input/by-id/usb-IC_Reader-event-kbd", "IC Reader, which types"},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
