package link

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From the kernel's Bluetooth headers.
const (
	rfcommMajor      = 216
	rfcommGetDevInfo = 0x800452D3
	stateConnected   = 1
)

// awaitRFCOMM waits, if fd is a terminal that `rfcomm bind` made, for the connection that opening it
// has started. An open that blocks would wait too, but could not be cancelled.
func awaitRFCOMM(ctx context.Context, fd int) error {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	device := uint64(stat.Rdev) //nolint:unconvert // it has 32 bits on some architectures
	if unix.Major(device) != rfcommMajor {
		return nil
	}
	return explainBluetooth(awaitConnection(ctx, func() (bool, error) {
		if pollNow(fd)&unix.POLLHUP != 0 { // a terminal is not told why
			return false, fmt.Errorf("%w, or it refused the connection", errOutOfRange)
		}
		if state, err := rfcommState(unix.Minor(device)); err == nil {
			return state == stateConnected, nil
		}
		return underItsConnection(unix.Minor(device)), nil
	}))
}

// rfcommState asks the kernel about /dev/rfcommN. That takes a Bluetooth socket.
func rfcommState(n uint32) (uint16, error) {
	socket, err := unix.Socket(unix.AF_BLUETOOTH, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.BTPROTO_RFCOMM)
	if err != nil {
		return 0, err
	}
	defer unix.Close(socket)
	info := struct {
		id    int16
		_     uint32 // flags
		state uint16
		_     [13]byte // two addresses and a channel
	}{id: int16(n)}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), rfcommGetDevInfo, uintptr(unsafe.Pointer(&info))); errno != 0 {
		return 0, errno
	}
	return info.state, nil
}

// underItsConnection is for a container, which gets no Bluetooth socket. In sysfs the kernel moves a
// terminal under its connection once that is made. It may be there too early at its first open,
// which costs one retry.
func underItsConnection(n uint32) bool {
	place, err := filepath.EvalSymlinks(fmt.Sprintf("/sys/dev/char/%d:%d", rfcommMajor, n))
	return err != nil || strings.Contains(place, "/bluetooth/") // without sysfs there is no telling
}
