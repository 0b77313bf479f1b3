package j1939

import (
	"fmt"
	"slices"
	"time"

	"go.einride.tech/can"
)

// queueLimit is how many messages may wait for one destination. Send refuses more.
const queueLimit = 64

// outbound is a message from this node, waiting or under way.
type outbound struct {
	Header
	data []byte
	done func(error)

	next, last int       // the packets that are cleared and not yet sent
	sent       int       // the highest packet sent so far
	deadline   time.Time // for the receiver's answer, or a broadcast's next packet; zero until it has begun
	over       bool
	err        error
}

func (o *outbound) begun() bool { return !o.deadline.IsZero() }

func (o *outbound) end(err error) { o.over, o.err = true, err }

// Send queues a copy of data: as one padded frame if it fits, else by RTS/CTS, or by BAM to Global.
// Messages to one destination go out in order, and never wait for those to another.
// Unless Send fails, a later Poll calls done, which may be nil, with the outcome.
func (n *Node) Send(pgn PGN, destination byte, data []byte, done func(error)) error {
	if len(data) > MaxSize {
		return fmt.Errorf("a message of %d bytes is longer than J1939's %d", len(data), MaxSize)
	}
	waiting := 0
	for _, o := range n.outgoing {
		if o.Destination == destination && !o.over {
			waiting++
		}
	}
	if waiting == queueLimit {
		return fmt.Errorf("%d messages are already waiting for node %d", waiting, destination)
	}
	header := Header{PGN: pgn, Destination: destination}
	n.outgoing = append(n.outgoing, &outbound{Header: header, data: slices.Clone(data), done: done})
	n.stirred = true
	return nil
}

// Cancel fails every message to destination with err, and aborts the one under way.
func (n *Node) Cancel(destination byte, err error) {
	if o := n.underWay(destination); o != nil && destination != Global {
		n.transmit(abortion(o.Header, reasonOther))
	}
	n.endOutgoing(err, func(o *outbound) bool { return o.Destination == destination })
}

func (n *Node) controlOutgoing(now time.Time, c control) {
	o := n.underWay(c.Source)
	if o == nil || o.PGN != c.PGN {
		return
	}
	count, first, total := int(c.args[0]), int(c.args[1]), packetsFor(len(o.data))
	switch {
	case c.kind == abort:
		o.end(aborted(c.Source, c.args[0]))
	case c.kind == endOfMessage && o.sent == total:
		o.end(nil)
	case c.kind != clearToSend:
	case count == 0:
		o.next, o.last, o.deadline = 1, 0, now.Add(holdTimeout)
	case first < 1 || first > min(o.sent+1, total):
		n.transmit(abortion(o.Header, reasonSequence))
		o.end(errMalformed)
	default:
		o.next, o.last, o.deadline = first, min(first+count-1, total), now.Add(answerTimeout)
	}
}

func (n *Node) pollOutgoing(now time.Time) (wake time.Time) {
	var busy [256]bool
	var ended []*outbound
	n.outgoing = slices.DeleteFunc(n.outgoing, func(o *outbound) bool {
		if !o.over && !busy[o.Destination] {
			n.advance(now, o)
		}
		if o.over {
			ended = append(ended, o)
		} else {
			busy[o.Destination], wake = true, Earliest(wake, o.deadline)
		}
		return o.over
	})
	for _, o := range ended {
		if o.done != nil {
			o.done(o.err)
		}
	}
	return wake
}

// advance sends what is due of the first message to a destination.
func (n *Node) advance(now time.Time, o *outbound) {
	switch {
	case n.address == Null:
		o.end(ErrNoAddress)
	case !o.begun():
		if s := n.seats[o.Destination]; n.Ready(now) && (s == nil || !now.Before(s.settles)) {
			n.begin(now, o)
		}
	case o.next <= o.last:
		for o.next <= o.last {
			n.sendPacket(o)
		}
	case now.Before(o.deadline):
	case o.Destination == Global:
		n.sendPacket(o)
		o.deadline, o.over = now.Add(broadcastGap), o.sent == packetsFor(len(o.data))
	default:
		n.transmit(abortion(o.Header, reasonTimeout))
		o.end(errTimeout)
	}
}

func (n *Node) begin(now time.Time, o *outbound) {
	o.Source, o.next = n.address, 1
	switch {
	case len(o.data) <= can.MaxDataLength:
		n.transmit(o.frame(o.data...))
		o.end(nil)
	case o.Destination == Global:
		n.transmit(sized(o.Header, announcement, len(o.data)))
		o.deadline = now.Add(broadcastGap)
	default:
		n.transmit(sized(o.Header, requestToSend, len(o.data)))
		o.deadline = now.Add(answerTimeout)
	}
}

func (n *Node) sendPacket(o *outbound) {
	f := Header{TransportData, o.Source, o.Destination}.frame(byte(o.next))
	copy(f.Data[1:], o.data[(o.next-1)*packetSize:])
	n.transmit(f)
	o.sent, o.next = max(o.sent, o.next), o.next+1
}

func (n *Node) underWay(destination byte) *outbound {
	for _, o := range n.outgoing {
		if o.Destination == destination && o.begun() && !o.over {
			return o
		}
	}
	return nil
}

func (n *Node) endOutgoing(err error, which func(*outbound) bool) {
	for _, o := range n.outgoing {
		if !o.over && which(o) {
			o.end(err)
			n.stirred = true
		}
	}
}

// Postpone gives every receiver d longer to answer, because our frames took that long to go out.
func (n *Node) Postpone(d time.Duration) {
	for _, o := range n.outgoing {
		if o.begun() {
			o.deadline = o.deadline.Add(d)
		}
	}
}
