package demo

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"io"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The tags that never leave, for commands to be tried on.
const (
	UHFTag = "3074257BF7194E4000001A85"
	HFTag  = "E004010012345678"
)

// FaultNames lists what InjectFaults takes.
const FaultNames = "unplug, plug, restart, silent, split, late, healthy, noise, corrupt"

// NewDevice returns a protocol's simulator, with nothing in its field.
func NewDevice(p *readers.Protocol) sim.Device { return protocols.Simulator(p).New() }

// residents are the tags that never leave.
type residents struct{ uhf, hf *sim.Tag }

func newResidents() residents {
	code, _ := hex.DecodeString(UHFTag) // constants
	uid, _ := hex.DecodeString(HFTag)
	return residents{sim.NewGen2(code), sim.NewHF(uid, 112)}
}

// Reader is a simulator on a port, with tags that come and go.
type Reader struct {
	protocol *readers.Protocol
	address  link.Address
	device   sim.Device
	port     *sim.Port
	closed   chan struct{}
}

// Simulate starts a reader on a TCP address or, if that is empty, on a pty behind a symlink.
func Simulate(p *readers.Protocol, listen, symlink string) (*Reader, error) {
	return simulate(p, listen, symlink, newResidents())
}

func simulate(p *readers.Protocol, listen, symlink string, tags residents) (*Reader, error) {
	r := &Reader{protocol: p, address: link.DeviceAddress(p, symlink), device: NewDevice(p), closed: make(chan struct{})}
	r.port = sim.NewPort(r.device)
	var err error
	switch {
	case listen != "":
		listen, err = r.port.ListenTCP(listen)
		r.address = link.HostAddress(p, listen)
	case !p.Takes(readers.Serial) && !p.Takes(readers.SLCAN):
		err = fmt.Errorf("%s readers have no serial port: use --listen HOST:PORT", p.Name)
	default:
		err = r.port.ListenPTY(symlink)
	}
	if err != nil {
		return nil, err
	}
	resident := tags.uhf
	if p.Handheld {
		resident = tags.hf
	}
	r.device.Field().Add(resident)
	go r.moveTags()
	return r, nil
}

// Table returns the config table that reaches the reader.
func (r *Reader) Table(name string) string {
	return fmt.Sprintf("[readers.%s]\nprotocol = %q\naddress = %q\n%s", name, r.protocol.Name, r.address, Keys(r.device))
}

// Keys returns the config lines that a simulator needs besides its protocol and address.
func Keys(device sim.Device) string {
	if d, ok := device.(interface{ Keys() string }); ok {
		return d.Keys()
	}
	return ""
}

// InjectFaults causes the fault that each line names.
func (r *Reader) InjectFaults(input io.Reader, stderr io.Writer) {
	faults := map[string]sim.Fault{"silent": sim.Silent, "split": sim.Split, "late": sim.Late, "healthy": sim.Healthy}
	for lines := bufio.NewScanner(input); lines.Scan(); {
		switch name := strings.TrimSpace(lines.Text()); name {
		case "unplug":
			r.port.Unplug()
		case "plug":
			r.port.Unplug()
			if err := r.port.Plug(); err != nil {
				fmt.Fprintln(stderr, err)
			}
		case "restart":
			r.device.Restart()
		case "noise":
			r.port.Inject([]byte("\xFE\x7F\xC3noise\r"))
		case "corrupt":
			r.port.Corrupt()
		default:
			if fault, known := faults[name]; known {
				r.port.SetFault(fault)
			} else {
				fmt.Fprintln(stderr, "use one of", FaultNames)
			}
		}
	}
}

// Close stops the reader.
func (r *Reader) Close() {
	close(r.closed)
	r.port.Unplug()
}
