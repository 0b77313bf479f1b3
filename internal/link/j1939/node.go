package j1939

import (
	"slices"
	"time"

	"go.einride.tech/can"
)

// Config describes a Node.
type Config struct {
	Name     Name
	Address  byte   // the one to claim first
	Reserved []byte // addresses that the node never claims
	Window   byte   // the most packets to ask for with one CTS; 0 for as many as the sender allows

	// Accept says whether to answer an RTS. Nil accepts all.
	Accept func(Header) bool
	// Deliver gets every message to this node or to all, address claims included, and every such
	// transfer that was lost. It may call Send, but not Receive or Poll.
	Deliver func(Message)
}

// Node is one participant of a bus, on either side of a conversation. It is not safe for
// concurrent use. Its owner calls Poll at the start, after Receive or Send, and at the time that
// Poll last returned.
type Node struct {
	config  Config
	frames  []can.Frame // for Poll to return
	stirred bool        // something happened that Poll has not seen

	address byte
	ready   time.Time // when the claim has stood long enough; zero until it is sent
	owed    bool      // a claim is to be sent, not before owedAt
	owedAt  time.Time
	seats   map[byte]*seat // the other nodes, by address

	broadcasts Assembler
	incoming   []*inbound  // at most one for each source
	outgoing   []*outbound // in the order of Send
}

// NewNode returns a node that claims its address at the first Poll.
func NewNode(c Config) *Node {
	n := &Node{config: c, address: c.Address, owed: true, seats: map[byte]*seat{}}
	if c.Address >= Null || slices.Contains(c.Reserved, c.Address) {
		n.address = n.freeAddress()
	}
	return n
}

// Receive takes a frame from the bus.
func (n *Node) Receive(now time.Time, f can.Frame) {
	h, ok := HeaderOf(f)
	if !ok {
		return
	}
	n.stirred = true
	switch {
	case h.PGN == AddressClaimed:
		if f.Length == can.MaxDataLength {
			n.claimed(now, h.Source, Name(f.Data.PackLittleEndian()))
			n.deliver(Message{Header: h, Data: slices.Clone(f.Data[:])})
		}
	case h.Destination != Global && h.Destination != n.address:
	case h.PGN == Request && f.Length >= 3 && pgnAt(f.Data[:]) == AddressClaimed:
		n.oweClaim(now)
	case h.Source == n.address || h.Source == Null: // an adapter's echo, or a node with no right to speak
	case h.Destination == Global:
		n.deliver(n.broadcasts.Feed(now, f)...)
	case !n.Ready(now):
	case h.PGN != TransportControl && h.PGN != TransportData:
		n.deliver(Message{Header: h, Data: slices.Clone(f.Data[:f.Length])})
	case f.Length < can.MaxDataLength:
	case h.PGN == TransportControl:
		c := controlOf(h, f.Data)
		n.controlIncoming(now, c)
		n.controlOutgoing(now, c)
	default:
		n.packet(now, h.Source, f.Data)
	}
}

// Poll does what is due. It returns the frames to put on the bus, in order, and when to poll
// again: the zero time if nothing is waiting.
func (n *Node) Poll(now time.Time) (frames []can.Frame, wake time.Time) {
	for again := true; again; again = n.stirred {
		n.stirred = false
		wake = Earliest(n.pollClaims(now), n.pollIncoming(now), n.pollOutgoing(now))
	}
	frames, n.frames = n.frames, nil
	return frames, wake
}

func (n *Node) transmit(f can.Frame) { n.frames = append(n.frames, f) }

func (n *Node) deliver(messages ...Message) {
	for _, m := range messages {
		if n.config.Deliver != nil {
			n.config.Deliver(m)
		}
	}
}

// Segment is several nodes behind one port, as on a simulated bus. They hear each other.
type Segment []*Node

// Receive gives every node a frame from the port.
func (s Segment) Receive(now time.Time, f can.Frame) {
	for _, n := range s {
		n.Receive(now, f)
	}
}

// Poll is [Node.Poll] for all the nodes, until they have nothing more to say to each other.
func (s Segment) Poll(now time.Time) (frames []can.Frame, wake time.Time) {
	for again := true; again; again = slices.ContainsFunc(s, func(n *Node) bool { return n.stirred }) {
		wake = time.Time{}
		for i, n := range s {
			sent, next := n.Poll(now)
			for _, f := range sent {
				s[:i].Receive(now, f)
				s[i+1:].Receive(now, f)
			}
			frames, wake = append(frames, sent...), Earliest(wake, next)
		}
	}
	return frames, wake
}
