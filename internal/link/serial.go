package link

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"syscall"

	"go.bug.st/serial"

	"github.com/rfid-agent/rfid-agent/readers"
)

// serialKind is a serial port of this machine.
type serialKind struct{}

var windowsPort = regexp.MustCompile(`^(?i)(\\\\\.\\)?COM\d+$`)

func (serialKind) traits() traits {
	return traits{name: readers.Serial, example: "/dev/ttyUSB0", device: true, baud: true}
}

func (serialKind) parse(target string) (string, error) {
	if !strings.ContainsRune(target, '/') && !windowsPort.MatchString(target) {
		return "", errors.New("needs a serial device")
	}
	return target, nil
}

func (serialKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.orStandIn(dialSerial))
}

// openError says why a serial port did not open, and what to do.
func openError(device string, err error) error {
	portErr, fromLibrary := errors.AsType[*serial.PortError](err)
	is := func(code serial.PortErrorCode) bool { return fromLibrary && portErr.Code() == code }
	var advice string
	switch {
	case errors.Is(err, fs.ErrNotExist), is(serial.PortNotFound):
		advice = " (is it plugged in? see /dev/serial/by-id)"
	case errors.Is(err, fs.ErrPermission), is(serial.PermissionDenied):
		advice = " (add the user to the dialout group)"
	case errors.Is(err, syscall.EBUSY), is(serial.PortBusy):
		advice = " (another program has it open, perhaps the agent or ModemManager)"
	}
	return fmt.Errorf("open %s: %w%s", device, err, advice)
}
