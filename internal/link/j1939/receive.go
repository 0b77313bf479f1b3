package j1939

import (
	"cmp"
	"slices"
	"time"

	"go.einride.tech/can"
)

// retransmitLimit is how often one transfer may ask for packets again.
const retransmitLimit = 2

// inbound is an RTS/CTS transfer to this node.
type inbound struct {
	reception
	window  int // packets per CTS
	last    int // the last packet that the latest CTS asked for
	retries int
}

func (n *Node) controlIncoming(now time.Time, c control) {
	if c.kind == abort {
		n.endIncoming(aborted(c.Source, c.args[0]), func(in *inbound) bool { return c.aborts(in.Header) })
	}
	if !c.opens() || n.config.Accept != nil && !n.config.Accept(c.Header) {
		return
	}
	if in := n.incomingFrom(c.Source); in != nil && in.PGN != c.PGN {
		n.transmit(abortion(c.reversed(), reasonBusy))
		n.deliver(Message{Header: c.Header, Err: aborted(n.address, reasonBusy)})
		return
	}
	n.endIncoming(errSuperseded, func(in *inbound) bool { return in.Source == c.Source })
	r, ok := newReception(c)
	if !ok {
		n.transmit(abortion(c.reversed(), reasonOther))
		n.deliver(r.result(errMalformed))
		return
	}
	in := &inbound{reception: r, window: int(min(cmp.Or(c.args[3], noLimit), cmp.Or(n.config.Window, noLimit)))}
	n.incoming = append(n.incoming, in)
	n.askForPackets(now, in)
}

func (n *Node) askForPackets(now time.Time, in *inbound) {
	have := in.packets()
	in.last, in.deadline = min(have+in.window, packetsFor(in.size)), now.Add(answerTimeout)
	n.transmit(control{in.reversed(), clearToSend, [4]byte{byte(in.last - have), byte(have + 1), padding, padding}}.frame())
}

// packet skips what follows a gap, and asks for it again once the sender has finished its window.
func (n *Node) packet(now time.Time, source byte, d can.Data) {
	in := n.incomingFrom(source)
	if in == nil {
		return
	}
	inOrder := in.add(d)
	switch {
	case in.complete():
		n.transmit(sized(in.reversed(), endOfMessage, in.size))
		n.endIncoming(nil, func(other *inbound) bool { return other == in })
	case int(d[0]) != in.last:
		if inOrder {
			in.deadline = now.Add(packetTimeout)
		}
	case inOrder:
		n.askForPackets(now, in)
	case in.retries < retransmitLimit:
		in.retries++
		n.askForPackets(now, in)
	default:
		n.transmit(abortion(in.reversed(), reasonRetransmits))
		n.endIncoming(errMissing, func(other *inbound) bool { return other == in })
	}
}

func (n *Node) pollIncoming(now time.Time) time.Time {
	wake := n.broadcasts.expire(now)
	n.deliver(n.broadcasts.take()...)
	overdue := func(in *inbound) bool { return !now.Before(in.deadline) }
	for _, in := range n.incoming {
		if overdue(in) {
			n.transmit(abortion(in.reversed(), reasonTimeout))
		} else {
			wake = Earliest(wake, in.deadline)
		}
	}
	n.endIncoming(errTimeout, overdue)
	return wake
}

func (n *Node) incomingFrom(source byte) *inbound {
	for _, in := range n.incoming {
		if in.Source == source {
			return in
		}
	}
	return nil
}

func (n *Node) endIncoming(err error, which func(*inbound) bool) {
	n.incoming = slices.DeleteFunc(n.incoming, func(in *inbound) bool {
		if !which(in) {
			return false
		}
		n.deliver(in.result(err))
		return true
	})
}
