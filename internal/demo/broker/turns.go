package broker

import (
	"sync"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// turns keeps retaining and subscribing apart. Mochi 2.7.9 looks through its retained topics
// for a new subscriber without the lock under which a publish changes them.
type turns struct {
	mqtt.HookBase
	mu     sync.Mutex
	holder atomic.Pointer[mqtt.Client]
}

func (*turns) Provides(hook byte) bool {
	return hook == mqtt.OnPublish || hook == mqtt.OnSubscribe || hook == mqtt.OnPacketProcessed
}

func (t *turns) OnPublish(c *mqtt.Client, p packets.Packet) (packets.Packet, error) {
	if p.FixedHeader.Retain {
		t.take(c)
	}
	return p, nil
}

func (t *turns) OnSubscribe(c *mqtt.Client, p packets.Packet) packets.Packet {
	t.take(c)
	return p
}

func (t *turns) take(c *mqtt.Client) {
	t.mu.Lock()
	t.holder.Store(c)
}

func (t *turns) OnPacketProcessed(c *mqtt.Client, _ packets.Packet, _ error) {
	if t.holder.CompareAndSwap(c, nil) {
		t.mu.Unlock()
	}
}
