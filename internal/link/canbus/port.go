package canbus

import (
	"go.einride.tech/can"
)

// port carries frames. One goroutine listens, while another writes and in the end closes.
type port interface {
	// listen reports each frame, and each fault that the port survives, until it fails or is closed.
	listen(frame func(can.Frame), fault func(what string)) error
	// write sends the frames in order, or fails within a few seconds.
	write(frames []can.Frame) error
	Close() error
}
