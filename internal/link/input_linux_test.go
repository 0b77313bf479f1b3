package link_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/live"
	"github.com/rfid-agent/rfid-agent/internal/cli/probe"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/test/canvm"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/text"
)

// Linux's key codes.
const (
	key1, key2, key3, keyA     = 2, 3, 4, 30
	keyEnter, keyShift, keyAlt = 28, 42, 56
	pad0, pad2, pad9, padEnter = 82, 80, 73, 96
	keyVolumeUp                = 115
)

const (
	deviceName     = "Test Reader"
	readerVariable = "RFID_AGENT_TEST_INPUT" // has the test binary be the process that reads this device
)

// TestInput runs itself under .ci/canvm, on Linux's own input stack.
func TestInput(t *testing.T) {
	if device := os.Getenv(readerVariable); device != "" {
		t.Log(show(t.Context(), device, os.Stdout, func() { fmt.Println("online") }))
		return
	}
	if !canvm.InGuest() {
		t.Parallel()
		canvm.Run(t)
		return
	}
	t.Run("scans arrive, and reach nobody else", scansArrive)
	t.Run("unplugging ends the link", unpluggedInput)
	t.Run("dropped keys give no half scan", droppedKeys)
	t.Run("a device with no digits is refused", func(t *testing.T) {
		k := plugKeyboard(t, keyVolumeUp)
		var list strings.Builder
		must(t, probe.ListPorts(&list))
		if _, err := openInput(t.Context(), k.device); err == nil || !strings.Contains(err.Error(), "no keys for digits") || strings.Contains(list.String(), deviceName) {
			t.Errorf("got %v, and the list\n%s", err, &list)
		}
	})
}

// keyboard is a device made through /dev/uinput.
type keyboard struct {
	*os.File
	t      *testing.T
	device string
}

func plugKeyboard(t *testing.T, keys ...int) *keyboard {
	const setEventBit, setKeyBit, create = 0x40045564, 0x40045565, 0x5501
	if keys == nil {
		keys = []int{key1, key2, key3, keyA, keyEnter, keyShift, keyAlt, pad0, pad2, pad9, padEnter}
	}
	file, err := os.OpenFile("/dev/uinput", os.O_WRONLY, 0)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	fd := int(file.Fd())
	must(t, unix.IoctlSetInt(fd, setEventBit, unix.EV_KEY))
	for _, key := range keys {
		must(t, unix.IoctlSetInt(fd, setKeyBit, key))
	}
	description := make([]byte, 1116) // struct uinput_user_dev, which starts with the name
	copy(description, deviceName)
	_, err = file.Write(description)
	must(t, err)
	must(t, unix.IoctlSetInt(fd, create, 0))
	names, _ := filepath.Glob("/sys/devices/virtual/input/input*/event*")
	if len(names) != 1 {
		t.Fatalf("the virtual input devices are %q", names)
	}
	return &keyboard{file, t, "/dev/input/" + filepath.Base(names[0])}
}

func (k *keyboard) set(key uint16, value int32) {
	type record struct {
		_          unix.Timeval
		Type, Code uint16
		Value      int32
	}
	must(k.t, binary.Write(k, binary.NativeEndian, []record{{Type: unix.EV_KEY, Code: key, Value: value}, {Type: unix.EV_SYN}}))
}

func (k *keyboard) press(keys ...uint16) {
	for _, key := range keys {
		k.set(key, 1)
		k.set(key, 0)
	}
}

func (k *keyboard) pressWith(modifier uint16, keys ...uint16) {
	k.set(modifier, 1)
	k.press(keys...)
	k.set(modifier, 0)
}

func inputEndpoint(device string) link.Endpoint {
	return link.Endpoint{Protocol: text.Protocol, Address: link.Address{Kind: readers.Input, Target: device}}
}

func openInput(ctx context.Context, device string) (readers.Link, error) {
	return new(link.Dialer).Open(ctx, inputEndpoint(device))
}

// show has a long pause, since the emulated machine is slow.
func show(ctx context.Context, device string, out io.Writer, online func()) error {
	r := live.Reader{
		Dialer: &link.Dialer{Log: slog.New(slog.NewTextHandler(out, nil))}, Endpoint: inputEndpoint(device),
		Options: text.Protocol.Options(), Online: func(event.Device) { online() },
	}
	schema.Fill(r.Options, map[string]any{"pause": "3s"}, "")
	return r.Show(ctx, live.JSON(out))
}

// output collects what show writes.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) await(t *testing.T, part string) {
	testenv.Eventually(t, part, func() bool { return strings.Contains(o.String(), part) })
}

func (o *output) scans() (scans []string) {
	for line := range strings.Lines(o.String()) {
		if e := new(event.Event); json.Unmarshal([]byte(line), e) == nil {
			scans = append(scans, e.Barcode.Text)
		}
	}
	return scans
}

func startShow(t *testing.T, k *keyboard) (*output, <-chan error) {
	out, ended := new(output), make(chan error, 1)
	go func() { ended <- show(t.Context(), k.device, out, func() { fmt.Fprintln(out, "online") }) }()
	out.await(t, "online")
	return out, ended
}

func scansArrive(t *testing.T) {
	k := plugKeyboard(t)
	console, err := unix.Open(k.device, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	must(t, err)
	defer unix.Close(console)
	out, _ := startShow(t, k)

	k.press(key1, pad9)
	k.pressWith(keyShift, keyA)
	k.pressWith(keyAlt, pad0, pad2, pad9)
	k.press(keyA, padEnter, key2, key3) // the second scan ends with a pause
	out.await(t, `"23"`)
	if got := out.scans(); !slices.Equal(got, []string{"19A\x1da", "23"}) {
		t.Errorf("got %q", got)
	}
	if n, _ := unix.Read(console, make([]byte, 1024)); n > 0 {
		t.Errorf("another program got %d bytes", n)
	}
	if _, err := openInput(t.Context(), k.device); err == nil || !strings.Contains(err.Error(), "another program has it") {
		t.Errorf("a second open gave %v", err)
	}
	var list strings.Builder
	if must(t, probe.ListPorts(&list)); !strings.Contains(list.String(), "input://"+k.device+"  "+deviceName) {
		t.Errorf("the list is\n%s", &list)
	}
}

func unpluggedInput(t *testing.T) {
	for range 2 {
		k := plugKeyboard(t)
		out, ended := startShow(t, k)
		k.press(key1, keyEnter, key2)
		out.await(t, `"1"`)
		k.Close()
		if err := <-ended; err == nil || !strings.Contains(err.Error(), "went away") || len(out.scans()) != 1 {
			t.Errorf("ended with %v, after %q", err, out.scans())
		}
		if _, err := openInput(t.Context(), k.device); err == nil || !strings.Contains(err.Error(), "plugged in") {
			t.Errorf("opening it again gave %v", err)
		}
	}
}

// droppedKeys stops the reading process in the middle of a scan, for longer than the pause, while the kernel's buffer overflows.
func droppedKeys(t *testing.T) {
	k, out := plugKeyboard(t), new(output)
	reader := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestInput$")
	reader.Env, reader.Stdout = append(os.Environ(), readerVariable+"="+k.device), out
	must(t, reader.Start())
	out.await(t, "online")

	k.press(key1, keyEnter, key2, key2)
	k.set(keyShift, 1)
	out.await(t, `"1"`)
	must(t, reader.Process.Signal(syscall.SIGSTOP))
	time.Sleep(4 * time.Second) // the length of the stall is the input
	k.set(keyShift, 0)
	k.press(slices.Repeat([]uint16{key3}, 500)...)
	k.press(keyEnter)
	must(t, reader.Process.Signal(syscall.SIGCONT))
	out.await(t, "left out")
	testenv.Eventually(t, "a whole scan", func() bool { // the first may still belong to the spoiled line
		k.press(keyA, keyEnter)
		time.Sleep(100 * time.Millisecond)
		return strings.Contains(out.String(), `"a"`)
	})
	if got := slices.Compact(out.scans()); !slices.Equal(got, []string{"1", "a"}) {
		t.Errorf("got %q", got)
	}
}
