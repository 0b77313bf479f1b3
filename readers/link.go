package readers

import "time"

// Link is an open connection to one device: a byte stream, or the J1939 messages of one node.
// One goroutine receives from it and sends on it.
type Link interface {
	// Received delivers what the device sent. It is closed when the link fails.
	Received() <-chan Chunk
	// Err says why Received was closed.
	Err() error
	// Send writes all of p, or fails within a few seconds.
	Send(p []byte) error
	// Conceal keeps the traffic in both directions out of the trace while it is on.
	Conceal(on bool)
	// Close releases the port.
	Close() error
}

// Chunk is some bytes of a stream, or one whole J1939 message.
type Chunk struct {
	Data      []byte // valid until the next Chunk is received
	At        time.Time
	Broadcast bool // J1939: sent to everyone, not to us
	Damaged   bool // J1939: a message from this node was lost in transport, and Data is empty
	End       bool // the connection is over: Data is empty, and nothing more will complete a frame
	Noise     bool // J1939: the bus carried something that was no frame. Drivers do not get these.
}
