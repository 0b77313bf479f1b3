package link

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/link/keyboard"
)

// From linux/input.h.
const (
	recordSize = 2*strconv.IntSize/8 + 8 // a time in two longs, and then type (2), code (2) and value (4)
	synDropped = 3
	keyRepeat  = 2

	grabDevice = 0x40044590 // EVIOCGRAB
	getKeys    = 0x80204521 // EVIOCGBIT of EV_KEY, for a keySet
)

// cancel is ASCII's CAN. It stands in the text where the kernel has dropped key events.
const cancel = 0x18

// keySet has a bit for each of the first 256 key codes.
type keySet [32]byte

func (s *keySet) has(code uint16) bool { return s[code/8]&(1<<(code%8)) != 0 }

// inputPort reads an input device as text.
type inputPort struct {
	*os.File
	keys    *keyboard.Keyboard
	records [64 * recordSize]byte // their text fits in a chunk
}

func dialInput(_ context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	file, err := os.OpenFile(e.Address.Target, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, inputError(e.Address.Target, errors.Unwrap(err))
	}
	p := &inputPort{File: file, keys: keyboard.New(e.Layout)}
	if err := p.setUp(); err != nil {
		file.Close()
		return nil, inputError(e.Address.Target, err)
	}
	return p, nil
}

func (p *inputPort) setUp() (failure error) {
	raw, err := p.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { failure = grabKeyboard(fd) })
	}
	return cmp.Or(err, failure)
}

// grabKeyboard keeps scans from a console, where they would be typed into a login prompt or a shell.
func grabKeyboard(fd uintptr) error {
	const topRowOne, keypadOne = 2, 79
	var keys keySet
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, getKeys, uintptr(unsafe.Pointer(&keys))); errno != 0 {
		return errno
	}
	if !keys.has(topRowOne) && !keys.has(keypadOne) {
		return errors.New("it has no keys for digits (a reader may be two input devices; `rfid-agent probe` lists those that type)")
	}
	return unix.IoctlSetInt(int(fd), grabDevice, 1)
}

func (p *inputPort) Read(b []byte) (int, error) {
	n, err := p.File.Read(p.records[:])
	text := b[:0]
	for record := range slices.Chunk(p.records[:n], recordSize) {
		fields, order := record[recordSize-8:], binary.NativeEndian
		switch kind, code, value := order.Uint16(fields), order.Uint16(fields[2:]), order.Uint32(fields[4:]); {
		case kind == unix.EV_KEY && value != keyRepeat:
			text = p.keys.Key(text, code, value != 0)
		case kind == unix.EV_SYN && code == synDropped:
			p.keys.Reset()
			text = append(text, cancel)
		}
	}
	if err != nil {
		err = fmt.Errorf("%s went away: %w", p.Name(), cmp.Or(errors.Unwrap(err), err))
	}
	return copy(b, text), err
}

func (p *inputPort) Write([]byte) (int, error) {
	return 0, errors.New("an input device takes no bytes")
}

func inputError(device string, err error) error {
	var advice string
	switch {
	case errors.Is(err, os.ErrNotExist):
		advice = " (is it plugged in? `rfid-agent probe` lists the input devices)"
	case errors.Is(err, os.ErrPermission):
		advice = " (add the user to the input group)"
	case errors.Is(err, unix.EBUSY):
		advice = " (another program has it, perhaps a running agent)"
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EINVAL):
		advice = " (it is not an input device such as /dev/input/event3)"
	}
	return fmt.Errorf("open %s: %w%s", device, err, advice)
}
