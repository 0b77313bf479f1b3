package uplink

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// hangsUp is a broker that refuses a publish, and is gone before the publisher looks.
type hangsUp struct {
	protocol
	link *link
}

func (h hangsUp) publish(id uint16, _ Message, _ byte) {
	h.link.acks <- ack{id, notAuthorized}
	h.link.wire.fail(io.EOF)
}

func TestRefusalIsHeardBeforeTheHangUp(t *testing.T) {
	for range 50 { // select chooses at random
		conn, _ := net.Pipe()
		l := &link{wire: newWire(conn, time.Minute, nil), acks: make(chan ack, 1), maxPacket: maxPacket, maxQoS: 1}
		l.protocol = hangsUp{link: l}
		if err := (&Client{link: l}).Publish(t.Context(), Message{Topic: "x"}); !errors.Is(err, notAuthorized) {
			t.Fatal(err)
		}
	}
}

func TestClientsWithTheSameOptionsLeaveEachOtherAlone(t *testing.T) {
	t.Parallel()
	o := Options{URL: brokertest.Mosquitto(t).URL(), ClientID: "gw1"}
	var clients []*Client
	for range 2 {
		c, err := Dial(t.Context(), o)
		must(t, err)
		defer c.Close()
		clients = append(clients, c)
	}
	for _, c := range clients {
		must(t, c.Publish(t.Context(), Message{Topic: "x"}))
	}
}
