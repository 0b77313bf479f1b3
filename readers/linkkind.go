package readers

import "slices"

// LinkKind is a way to reach a device. Its value is the scheme of an address.
type LinkKind string

// The kinds of link.
const (
	Serial       LinkKind = "serial"    // a serial port, which an address may also name with no scheme
	TCP          LinkKind = "tcp"       // a serial server, or a reader on the network
	TLS          LinkKind = "tls"       // a reader on the network, encrypted
	RFC2217      LinkKind = "rfc2217"   // a serial server in telnet mode
	Listen       LinkKind = "listen"    // a serial server or reader that dials in
	Bluetooth    LinkKind = "bt"        // an RFCOMM socket
	CAN          LinkKind = "can"       // a SocketCAN interface
	SLCAN        LinkKind = "slcan"     // a CAN adapter on a serial port
	SLCANOverTCP LinkKind = "slcan+tcp" // a CAN adapter behind a serial server
	Input        LinkKind = "input"     // a USB reader that types; the link carries its text, and ASCII's CAN where keys were lost
)

// SerialLinks returns the kinds that lead to a device with a serial port.
func SerialLinks() []LinkKind { return []LinkKind{Serial, TCP, RFC2217, Listen, Bluetooth} }

// BusLinks returns the kinds that lead to a device on a J1939 bus.
func BusLinks() []LinkKind { return []LinkKind{CAN, SLCAN, SLCANOverTCP} }

// Takes reports whether the protocol's devices can be reached over this kind of link.
func (p *Protocol) Takes(kind LinkKind) bool { return slices.Contains(p.Links, kind) }

// OnBus reports whether the protocol's devices are nodes on a J1939 bus.
func (p *Protocol) OnBus() bool { return p.Takes(CAN) }
