package demo

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

// The tags that never leave, for commands to be tried on.
const (
	UHFTag = "3074257BF7194E4000001A85"
	HFTag  = "E004010012345678"
)

// FaultNames lists what InjectFaults takes.
const FaultNames = "unplug, plug, restart, silent, split, late, healthy, noise, corrupt"

type model struct{ name, keys string }

// models has each protocol's name and further keys in the demo.
var models = func() map[string]model {
	all := map[string]model{}
	for _, p := range protocols.All {
		m := model{protocols.Simulator(p).Name, "dedupe = '5s'\n"}
		if m.name == "dock" {
			m.keys += "antennas = { 1 = 'door' }\n"
		}
		all[p.Name] = m
	}
	return all
}()

// NewDevice returns a protocol's simulator, with nothing in its field.
func NewDevice(p *readers.Protocol) sim.Device { return protocols.Simulator(p).New() }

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

// moveTags brings a tag by every few seconds, and scans a barcode where that is possible.
func (r *Reader) moveTags() {
	for {
		select {
		case <-time.After(time.Second + rand.N(4*time.Second)):
		case <-r.closed:
			return
		}
		visitor := r.newVisitor()
		if placer, ok := r.device.(sim.Placer); ok {
			go r.walkThrough(placer, visitor)
			continue
		}
		r.device.Field().Add(visitor)
		time.AfterFunc(time.Second+rand.N(3*time.Second), func() { r.device.Field().Remove(visitor) })
		if scanner, ok := r.device.(interface{ ScanBarcode(string) }); ok {
			scanner.ScanBarcode("0614141123452")
		}
	}
}

// walkThrough carries a tag from antenna 1 to antenna 2, and then out of the field.
func (r *Reader) walkThrough(placer sim.Placer, tag *sim.Tag) {
	const stay = 3 * time.Second // at each step
	defer placer.Place(tag, nil)
	defer r.device.Field().Remove(tag)
	r.device.Field().Add(tag)
	for _, signals := range []sim.Signals{{1: -48}, {1: -52, 2: -66}, {1: -67, 2: -51}, {2: -47}} {
		placer.Place(tag, signals)
		select {
		case <-time.After(stay):
		case <-r.closed:
			return
		}
	}
}

// newVisitor returns a tag of the reader's kind. A UHF one is on the product whose barcode is scanned.
func (r *Reader) newVisitor() *sim.Tag {
	if r.protocol.Handheld {
		return sim.NewHF(binary.BigEndian.AppendUint32([]byte{0xE0, 0x04, 0x01, 0x00}, rand.Uint32()), 112)
	}
	id, _ := epc.Encode(fmt.Sprint("urn:epc:tag:sgtin-96:1.0614141.012345.", rand.N(10000))) // always valid
	return sim.NewGen2(id)
}

// Table returns the config table that reaches the reader.
func (r *Reader) Table(name string) string {
	return fmt.Sprintf("[readers.%s]\nprotocol = %q\naddress = %q\n", name, r.protocol.Name, r.address)
}

// InjectFaults causes the fault that each line names.
func (r *Reader) InjectFaults(orders io.Reader, complaints io.Writer) {
	faults := map[string]sim.Fault{"silent": sim.Silent, "split": sim.Split, "late": sim.Late, "healthy": sim.Healthy}
	for lines := bufio.NewScanner(orders); lines.Scan(); {
		switch order := strings.TrimSpace(lines.Text()); order {
		case "unplug":
			r.port.Unplug()
		case "plug":
			r.port.Unplug()
			if err := r.port.Plug(); err != nil {
				fmt.Fprintln(complaints, err)
			}
		case "restart":
			r.device.Restart()
		case "noise":
			r.port.Inject([]byte("\xFE\x7F\xC3noise\r"))
		case "corrupt":
			r.port.Corrupt()
		default:
			if fault, known := faults[order]; known {
				r.port.SetFault(fault)
			} else {
				fmt.Fprintln(complaints, "use one of", FaultNames)
			}
		}
	}
}

// Close stops the reader.
func (r *Reader) Close() {
	close(r.closed)
	r.port.Unplug()
}
