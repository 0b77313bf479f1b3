package uplink

import (
	"io"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

// A codec writes and reads the packets of one MQTT version, through that version's paho library.
// Paho's clients are not used: they spend goroutines and a copy on each message in order to send it
// again, which the spool does here, and they hide which packet a broker refused.
type codec interface {
	connect(w io.Writer, h hello) error
	publish(w io.Writer, id uint16, m Message, qos byte) error
	subscribe(w io.Writer, id uint16, filter string) error
	// disconnect leaves without setting off the will.
	disconnect(w io.Writer) error
	decode(packet []byte) (incoming, error)
}

// hello is what a CONNECT says.
type hello struct {
	output.Login
	keepAlive uint16 // seconds
	will      Message
	willQoS   byte
}

type packetKind int

const (
	unexpectedPacket packetKind = iota
	connectAnswer
	requestAnswer // PUBACK or SUBACK
	pingAnswer
	inboundMessage
	disconnection
)

// incoming is a packet from the broker.
type incoming struct {
	kind packetKind
	id   uint16 // 0 for a message at QoS 0
	verdict
	message   Message
	limits    Limits        // of a connectAnswer
	keepAlive time.Duration // that a connectAnswer asks for, or 0
}

// Limits is what a broker said of itself when it accepted a connection. MQTT 3.1.1 says nothing.
type Limits struct {
	Version   string // "5" or "3.1.1"
	Window    int    // unacknowledged publishes; 0: not stated
	MaxPacket int    // bytes; 0: not stated
	MaxQoS    byte   // 2 unless stated
	Retain    bool   // true unless stated
}
