package readers

import "github.com/rfid-agent/rfid-agent/event"

// roundSink is a Sink that learns from whole inventory rounds which tags have gone.
type roundSink interface {
	StartRound()
	EndRound()
}

// EmitRound publishes the reads of an inventory command. If the round is whole and the reader is not
// otherwise scanning, presence also learns from it which tags it has missed.
func (c *Conn) EmitRound(reads []event.Event, whole bool) {
	if sink, ok := c.sink.(roundSink); ok && whole && !c.Settings.Inventory {
		sink.StartRound()
		defer sink.EndRound()
	}
	for _, read := range reads {
		c.Emit(read)
	}
}
