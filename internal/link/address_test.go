package link_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/bluebox"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func parse(text string, p *readers.Protocol) (a link.Address, err error) {
	if err := a.UnmarshalText([]byte(text)); err != nil {
		return a, err
	}
	return a.For(p)
}

func TestAddresses(t *testing.T) {
	quoted := filepath.Join(t.TempDir(), "'reader'")
	must(t, os.WriteFile(quoted, nil, 0o600))
	for p, cases := range map[*readers.Protocol]map[string]string{
		rfe.Protocol: {
			"/dev/ttyUSB0": "/dev/ttyUSB0", "serial:///dev/ttyS0": "/dev/ttyS0", "COM3": "COM3", `\\.\COM12`: `\\.\COM12`,
			"/dev/serial/by-id/usb-Bob's_reader": "/dev/serial/by-id/usb-Bob's_reader", quoted: quoted,
			"TCP://Host:4001/": "tcp://host:4001", "rfc2217://[::1]:2": "rfc2217://[::1]:2", "listen://:4001": "listen://0.0.0.0:4001",
			"bt://00:02:c3:21:de:fa/1": "bt://00:02:C3:21:DE:FA", "bt://00-02-C3-21-DE-FA/30": "bt://00:02:C3:21:DE:FA/30",
		},
		bluebox.Protocol: {
			"can://can0": "can://can0", "slcan:///dev/ttyACM0": "slcan:///dev/ttyACM0", "slcan+tcp://[::1]:1": "slcan+tcp://[::1]:1",
		},
		networked: {
			"tcp://host": "tcp://host:5084", "tls://[::1]/": "tls://[::1]:5085", "tls://host:1": "tls://host:1",
			"tcp://[FE80::5%enP1s0]": "tcp://[fe80::5%enP1s0]:5084", "tcp://[fe80::5%25eth0]:1": "tcp://[fe80::5%eth0]:1",
			"tcp://[fe80::5%25]": "tcp://[fe80::5%25]:5084",
		},
	} {
		for text, want := range cases {
			if a, err := parse(text, p); err != nil || a.String() != want {
				t.Errorf("%q gave %q, %v", text, a, err)
			}
		}
	}
}

func TestBadAddresses(t *testing.T) {
	for want, texts := range map[string][]string{
		"must be a serial device": {"", "ttyUSB0", "host:4001", "udp://host:1"},
		"needs a host and a port": {
			"tcp://host", "tcp://host:0", "tcp://host:", "tcp://:1", "tcp://::1", "rfc2217://host", "listen://",
		},
		"needs a network interface": {"can://"},
		"needs a serial device":     {"slcan://"},
		"Bluetooth address":         {"bt://scanner", "bt://00:02:C3:21:DE", "bt://00:02:C3:21:DE:FA:00:00"},
		"channel from 1 to 30":      {"bt://00:02:C3:21:DE:FA/0", "bt://00:02:C3:21:DE:FA/31"},
		"quotation marks": {
			`"/dev/ttyUSB0"`, "'/dev/ttyUSB0'", "“/dev/ttyUSB0”", `"COM3"`,
			`"tcp://host:1"`, `tcp://"host":1`, `tcp://host:"1"`, "can://'can0'",
		},
		"must be a link that rfe takes: /dev/ttyUSB0, tcp://192.0.2.7:4001, rfc2217://": {"can://can0", "tls://host:1"},
	} {
		for _, text := range texts {
			_, err := parse(text, rfe.Protocol)
			mentions(t, err, want)
		}
	}
}
