package brokertest

import (
	"crypto/rand"
	"slices"
	"sync"
	"testing"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// A Message is what a Subscriber received.
type Message struct {
	Topic    string
	Payload  []byte
	Retained bool // it came from the broker's store, on subscribing
}

// A Subscriber collects messages over MQTT 3.1.1. It keeps a session and reconnects, so it misses
// nothing across a Restart.
type Subscriber struct {
	t        testing.TB
	client   mqtt.Client
	mu       sync.Mutex
	messages []Message
}

// Subscribe connects to host:port, and returns once subscribed at QoS 1.
func Subscribe(t testing.TB, addr, filter string) *Subscriber {
	t.Helper()
	s := &Subscriber{t: t}
	s.client = mqtt.NewClient(mqtt.NewClientOptions().
		AddBroker("tcp://" + addr).SetProtocolVersion(4).SetClientID("subscriber-" + rand.Text()[:10]).
		SetCleanSession(false).SetMaxReconnectInterval(100 * time.Millisecond).
		SetDefaultPublishHandler(func(_ mqtt.Client, m mqtt.Message) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.messages = append(s.messages, Message{m.Topic(), m.Payload(), m.Retained()})
		}))
	s.await(s.client.Connect())
	t.Cleanup(func() { s.client.Disconnect(100) })
	s.await(s.client.Subscribe(filter, 1, nil))
	return s
}

func (s *Subscriber) await(token mqtt.Token) {
	s.t.Helper()
	if !token.WaitTimeout(testenv.Patience) {
		s.t.Fatal("the broker did not answer the subscriber")
	}
	must(s.t, token.Error())
}

// Publish sends at QoS 1 and waits for the acknowledgement.
func (s *Subscriber) Publish(topic, payload string, retained bool) {
	s.t.Helper()
	s.await(s.client.Publish(topic, 1, retained, payload))
}

// Messages returns all so far, in order. The caller must not change them.
func (s *Subscriber) Messages() []Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clip(s.messages)
}

// Await returns the first message that matches. It shows match each message once, in order.
func (s *Subscriber) Await(what string, match func(Message) bool) (found Message) {
	s.t.Helper()
	next := 0
	testenv.Eventually(s.t, what, func() bool {
		for messages := s.Messages(); next < len(messages); next++ {
			if found = messages[next]; match(found) {
				return true
			}
		}
		return false
	})
	return found
}
