package llrp

import "fmt"

// The outcomes of an attempt to connect.
const (
	accepted        = 0
	readerDialedOut = 1
	clientConnected = 2
	anotherTried    = 4 // told to the client that has the connection
)

// notification is one READER_EVENT_NOTIFICATION. It may tell of several things.
type notification struct {
	at      stamp
	attempt *int // to connect
	closing bool
	input   *portChange
	antenna *portChange
	roSpec  *roSpecChange
	faults  []string
}

type portChange struct {
	port int
	on   bool // an input is high, or an antenna connected
}

type roSpecChange struct {
	id      uint32
	started bool // else it has ended, or another has taken its place
}

func parseNotification(d *decoder) (n notification) {
	for p := range d.params() {
		if p.kind == pEventNotificationData {
			n.parse(&p)
		}
	}
	return n
}

func (n *notification) parse(d *decoder) {
	for p := range d.params() {
		switch p.kind {
		case pUTCTimestamp:
			n.at = utcStamp(p.u64())
		case pUptime:
			n.at = uptimeStamp(p.u64())
		case pConnectionAttemptEvent:
			n.attempt = new(p.u16())
		case pConnectionCloseEvent:
			n.closing = true
		case pGPIEvent:
			n.input = &portChange{port: p.u16(), on: p.flag()}
		case pAntennaEvent:
			n.antenna = &portChange{on: p.u8() == 1, port: p.u16()}
		case pROSpecEvent:
			n.roSpec = &roSpecChange{started: p.u8() == 0, id: p.u32()}
		case pBufferWarningEvent:
			n.faults = append(n.faults, fmt.Sprintf("the reader's report buffer is %d%% full", p.u8()))
		case pBufferOverflowEvent:
			n.faults = append(n.faults, "the reader's report buffer overflowed, and reads were lost")
		case pExceptionEvent:
			n.faults = append(n.faults, parseException(&p))
		}
	}
}

func parseException(d *decoder) string {
	text := fmt.Sprintf("reader exception: %.1000s", d.text())
	for p := range d.params() {
		if p.kind == pAntennaID {
			return fmt.Sprintf("%s (antenna %d)", text, p.u16())
		}
	}
	return text
}

func attemptText(outcome int) string {
	switch outcome {
	case accepted:
		return "the connection is accepted"
	case readerDialedOut:
		return "another client is connected, which the reader itself has dialed"
	case clientConnected:
		return "another client is connected"
	case anotherTried:
		return "another client tried to connect, and was turned away"
	}
	return "the reader refused the connection, and gave no reason"
}
