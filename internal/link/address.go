// Package link opens the connection to a reader: a serial port, a serial server, or a CAN bus.
package link

import (
	"errors"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// Address is where a reader is. One of Device, Host and Interface is set.
type Address struct {
	Device    string // a serial port
	Host      string // host:port of a serial server
	Interface string // a SocketCAN interface
	SLCAN     bool   // Device or Host is a CAN adapter
}

var (
	windowsPort = regexp.MustCompile(`^(?i)(\\\\\.\\)?COM\d+$`)
	errAddress  = errors.New("must be a serial device such as /dev/ttyUSB0 or COM3, or tcp://host:port, " +
		"can://can0, slcan:///dev/ttyACM0 or slcan+tcp://host:port")
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) error {
	scheme, rest, found := strings.Cut(strings.TrimSpace(string(text)), "://")
	if !found {
		scheme, rest = "serial", scheme
	}
	switch scheme = strings.ToLower(scheme); scheme {
	case "serial", "slcan":
		if !strings.ContainsRune(rest, '/') && !windowsPort.MatchString(rest) {
			return errAddress
		}
		*a = Address{Device: rest, SLCAN: scheme == "slcan"}
	case "tcp", "slcan+tcp":
		rest = strings.ToLower(strings.TrimSuffix(rest, "/"))
		host, port, err := net.SplitHostPort(rest)
		if n, _ := strconv.Atoi(port); err != nil || host == "" || n < 1 || n > 65535 {
			return errors.New("needs a host and a port, such as " + scheme + "://192.0.2.7:4001")
		}
		*a = Address{Host: rest, SLCAN: scheme != "tcp"}
	case "can":
		if rest == "" || strings.ContainsAny(rest, "/ :") {
			return errors.New("needs a network interface, such as can://can0")
		}
		*a = Address{Interface: rest}
	default:
		return errAddress
	}
	return nil
}

// IsCAN reports whether the address is a bus, which several readers may share.
func (a Address) IsCAN() bool { return a.SLCAN || a.Interface != "" }

func (a Address) String() string {
	switch {
	case a.Interface != "":
		return "can://" + a.Interface
	case a.SLCAN && a.Host != "":
		return "slcan+tcp://" + a.Host
	case a.SLCAN:
		return "slcan://" + a.Device
	case a.Host != "":
		return "tcp://" + a.Host
	}
	return a.Device
}

// DeviceAddress returns the address of a protocol's reader on a serial port.
func DeviceAddress(p *readers.Protocol, device string) Address {
	return Address{Device: device, SLCAN: p.OnBus()}
}

// HostAddress returns the address of a protocol's reader behind a TCP port.
func HostAddress(p *readers.Protocol, hostPort string) Address {
	return Address{Host: hostPort, SLCAN: p.OnBus()}
}
