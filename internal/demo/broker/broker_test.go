package broker

import (
	"strings"
	"sync"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

func TestServesAndFreesItsPort(t *testing.T) {
	b, err := Start("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Run("a retained message reaches a later subscriber", func(t *testing.T) {
		brokertest.Subscribe(t, b.Addr(), "other").Publish("a/status", "online", true)
		brokertest.Subscribe(t, b.Addr(), "a/#").Await("the message", func(m brokertest.Message) bool {
			return m.Retained && string(m.Payload) == "online"
		})
	})
	if _, err := Start(b.Addr()); err == nil || !strings.Contains(err.Error(), b.Addr()) {
		t.Errorf("a second broker on the port: %v", err)
	}
	if err := b.Close(); err != nil {
		t.Fatal(err)
	}
	if b, err = Start(b.Addr()); err != nil {
		t.Fatal(err)
	}
	b.Close()
}

// The race detector is the judge here.
func TestSubscribingWhileOthersRetain(t *testing.T) {
	b, err := Start("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.Close() })
	publisher := brokertest.Subscribe(t, b.Addr(), "other")
	var publishing sync.WaitGroup
	defer publishing.Wait()
	publishing.Go(func() {
		for range 400 {
			publisher.Publish("a/status", "online", true)
		}
	})
	for range 20 {
		brokertest.Subscribe(t, b.Addr(), "a/#").Await("the message", func(m brokertest.Message) bool { return string(m.Payload) == "online" })
	}
}
