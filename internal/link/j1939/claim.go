package j1939

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.einride.tech/can"
)

// Name is a node's 64-bit identity. Of two nodes that claim one address, the lower Name keeps it.
// The low 21 bits are a serial number, and the next 11 the manufacturer.
type Name uint64

const (
	// Movable is the "arbitrary address capable" bit: a node with it claims another address when it loses one.
	Movable Name = 1 << 63
	// Nobody is the Name that no node may have.
	Nobody Name = 1<<64 - 1
)

// Manufacturer is the code of whoever defines the node's proprietary messages.
func (n Name) Manufacturer() uint16 { return uint16(n >> 21 & 0x7FF) }

func (n Name) String() string { return fmt.Sprintf("%016X", uint64(n)) }

const (
	claimWait = 250 * time.Millisecond
	// The addresses set aside for nodes that choose their own.
	firstDynamic, lastDynamic = 128, 247
)

// ErrNoAddress means that the node lost its address and could claim no other.
var ErrNoAddress = errors.New("no J1939 address is free")

// Claim is the frame with which name claims address. One with a low name pushes a node off its address.
func Claim(name Name, address byte) can.Frame {
	return Header{AddressClaimed, address, Global}.frame(binary.LittleEndian.AppendUint64(nil, uint64(name))...)
}

// seat is what is known about another node's address.
type seat struct {
	holder  Name
	rival   Name      // a weaker claimant, who gets the address if the holder is no longer there to defend it
	settles time.Time // until then the address is in doubt, and no message to it is begun
}

// Address is the address that the node holds or is claiming, or Null if it could claim none.
func (n *Node) Address() byte { return n.address }

// Ready reports whether the node's claim has stood long enough for it to talk.
func (n *Node) Ready(now time.Time) bool { return !n.ready.IsZero() && !now.Before(n.ready) }

// Holder is the Name last known to hold address, or Nobody.
func (n *Node) Holder(address byte) Name {
	if s := n.seats[address]; s != nil {
		return s.holder
	}
	if address == n.address && address != Null {
		return n.config.Name
	}
	return Nobody
}

// Locate is the address that another node was last known to hold, or Null.
func (n *Node) Locate(name Name) byte {
	for address, s := range n.seats {
		if s.holder == name {
			return address
		}
	}
	return Null
}

// RequestClaims asks every node to repeat its claim. The rest is as for Send.
func (n *Node) RequestClaims(done func(error)) error {
	n.owed = true // a request to all is also one to its sender
	return n.Send(Request, Global, binary.LittleEndian.AppendUint32(nil, uint32(AddressClaimed))[:3], done)
}

func (n *Node) claimed(now time.Time, address byte, name Name) {
	if name == n.config.Name {
		return
	}
	if address == n.address && address != Null {
		if name < n.config.Name {
			n.seats[address] = &seat{name, Nobody, now.Add(claimWait)}
			n.move()
		}
		n.oweClaim(now)
	}
	if name == Nobody {
		return
	}
	for other, s := range n.seats {
		switch {
		case other == address:
		case s.rival == name:
			s.rival = Nobody
		case s.holder == name:
			n.unseat(other)
		}
	}
	switch s := n.seats[address]; {
	case address == Null || address == n.address:
	case s == nil:
		n.seats[address] = &seat{name, Nobody, now.Add(claimWait)}
	case name == s.holder:
		s.rival = Nobody
	case name != s.rival:
		s.rival, s.settles = name, now.Add(claimWait)
		if name < s.holder {
			n.unseat(address)
		}
	}
}

// unseat gives an address to the rival for it, if any. What was meant for the holder must not reach
// the next one, so not even an abort is sent.
func (n *Node) unseat(address byte) {
	s := n.seats[address]
	if s.holder, s.rival = s.rival, Nobody; s.holder == Nobody {
		delete(n.seats, address)
	}
	n.endOutgoing(errMoved, func(o *outbound) bool { return o.Destination == address })
	n.endIncoming(errMoved, func(in *inbound) bool { return in.Source == address })
	n.broadcasts.end(errMoved, func(r *reception) bool { return r.Source == address })
	n.deliver(n.broadcasts.take()...)
}

// move gives up the node's address. Messages that have not begun go out from the next one.
func (n *Node) move() {
	n.address, n.ready, n.frames = n.freeAddress(), time.Time{}, nil
	n.endOutgoing(errMoved, func(o *outbound) bool { return o.begun() })
	n.endIncoming(errMoved, func(*inbound) bool { return true })
}

func (n *Node) freeAddress() byte {
	for a := byte(firstDynamic); a <= lastDynamic && n.config.Name&Movable != 0; a++ {
		if n.seats[a] == nil && !slices.Contains(n.config.Reserved, a) {
			return a
		}
	}
	return Null
}

func (n *Node) oweClaim(now time.Time) {
	if n.address == Null && !n.owed {
		// All cannot-claim frames have one identifier, so they are spread over 153 ms not to collide.
		n.owedAt = now.Add(time.Duration(n.config.Name%256) * 600 * time.Microsecond)
	}
	n.owed = true
}

func (n *Node) pollClaims(now time.Time) (wake time.Time) {
	if n.owed && now.Before(n.owedAt) {
		wake = n.owedAt
	} else if n.owed {
		n.owed = false
		n.transmit(Claim(n.config.Name, n.address))
		if n.ready.IsZero() && n.address != Null {
			n.ready = now.Add(claimWait)
		}
	}
	if now.Before(n.ready) {
		wake = n.ready
	}
	for address, s := range n.seats {
		if now.Before(s.settles) {
			wake = Earliest(wake, s.settles)
		} else if s.rival != Nobody {
			n.unseat(address)
		}
	}
	return wake
}
