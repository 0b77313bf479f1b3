package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// bluetoothTimeout is longer than the kernel's own, whose errors say more.
	bluetoothTimeout = 45 * time.Second
	connectPoll      = 20 * time.Millisecond
)

var errOutOfRange = errors.New("the device is out of range or switched off")

func dialBluetooth(ctx context.Context, e Endpoint) (io.ReadWriteCloser, error) {
	peer, err := parsePeer(e.Address.Target)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_BLUETOOTH, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.BTPROTO_RFCOMM)
	if err != nil {
		return nil, fmt.Errorf("open a Bluetooth socket: %w (the kernel needs its rfcomm module, "+
			"a container the host's network, and a systemd unit AF_BLUETOOTH)", err)
	}
	if err := connectRFCOMM(ctx, fd, peer); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("connect to %s: %w", e.Address, explainBluetooth(err))
	}
	return newPolledPort(os.NewFile(uintptr(fd), e.Address.String())), nil
}

func connectRFCOMM(ctx context.Context, fd int, peer bluetoothPeer) error {
	slices.Reverse(peer.address[:]) // the kernel takes the last byte first
	err := unix.Connect(fd, &unix.SockaddrRFCOMM{Addr: peer.address, Channel: peer.channel})
	if !errors.Is(err, unix.EINPROGRESS) {
		return err
	}
	return awaitConnection(ctx, func() (bool, error) {
		events := pollNow(fd)
		if code, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); err != nil {
			return false, err
		} else if code != 0 {
			return false, unix.Errno(code)
		}
		if events&unix.POLLHUP != 0 {
			return false, unix.ECONNREFUSED
		}
		return events&unix.POLLOUT != 0, nil
	})
}

func awaitConnection(ctx context.Context, connected func() (bool, error)) error {
	timeout := time.After(bluetoothTimeout)
	for {
		if done, err := connected(); done || err != nil {
			return err
		}
		select {
		case <-time.After(connectPoll):
		case <-timeout:
			return unix.ETIMEDOUT
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// pollNow returns a descriptor's state, without waiting.
func pollNow(fd int) int16 {
	fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
	_, _ = unix.Poll(fds, 0) // a failure leaves no events, and the caller asks again
	return fds[0].Revents
}

// explainBluetooth says what the kernel means by an error.
func explainBluetooth(err error) error {
	switch errno, _ := errors.AsType[unix.Errno](err); errno {
	case unix.EHOSTDOWN, unix.ETIMEDOUT:
		return fmt.Errorf("%w (%w)", errOutOfRange, errno)
	case unix.EHOSTUNREACH:
		return fmt.Errorf("%w (this machine has no Bluetooth adapter that is on; try `bluetoothctl power on`)", errno)
	case unix.ECONNREFUSED:
		return fmt.Errorf("%w (check the channel, that the device is paired, and that no other host is connected to it)", errno)
	case unix.EACCES, unix.EBADE:
		return fmt.Errorf("%w (pair the device again with bluetoothctl)", errno)
	case unix.EBUSY:
		return fmt.Errorf("%w (another program on this machine is connected to it)", errno)
	}
	return err
}
