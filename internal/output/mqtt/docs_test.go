package mqtt

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestDocumentedACLAndSharedSubscription(t *testing.T) {
	t.Parallel()
	server := brokertest.Mosquitto(t, "acl_file "+brokertest.File(t, brokertest.DocumentedACL(t)))
	dial := func(user string, count *atomic.Int64, filters ...string) *Client {
		c, err := Dial(t.Context(), Options{URL: server.URL(), Username: user, Subscribe: filters, OnMessage: func(Message) { count.Add(1) }})
		must(t, err)
		t.Cleanup(func() { c.Close() })
		return c
	}
	var first, second, replies, exported atomic.Int64
	dial("consumer", &first, "$share/ingest/rfid/+/+/tags")
	dial("consumer", &second, "$share/ingest/rfid/+/+/tags")
	dial("exporter", &exported, "rfid/#")
	operator := dial("operator", &replies, "rfid/gw1/dock/reply/#")

	o := options(server.URL())
	o.Username, o.Will.Topic, o.Commands = "gw1", "rfid/gw1/status", []string{"rfid/gw1/+/cmd/+"}
	r := newRig(t, o).start()
	r.retain("rfid/gw1/status", []byte("online"))
	r.addOne("rfid/gw1/events", 0)
	r.addOne("rfid/gw1/location", 0)
	for range 10 {
		r.addOne("rfid/gw1/dock/tags", 0)
	}
	testenv.Eventually(t, "each read at one consumer", func() bool { return first.Load() == 5 && second.Load() == 5 })
	must(t, operator.Publish(t.Context(), Message{Topic: "rfid/gw1/dock/cmd/beep"}))
	r.Send(Message{Topic: "rfid/gw1/dock/reply"})
	r.Send(Message{Topic: "rfid/gw1/dock/reply/42"})
	testenv.Eventually(t, "the command and replies", func() bool { return len(r.received()) == 1 && replies.Load() == 2 })
	r.Offer(Message{Topic: "rfid/gw1/metrics", Payload: []byte("1")})
	testenv.Eventually(t, "the status and metrics, and no more", func() bool { return exported.Load() == 2 })
	if strings.Contains(r.logText(), "WARN") {
		t.Error("the gateway was refused something")
	}

	for user, topic := range map[string]string{
		"gw1": "rfid/gw1/dock/cmd/beep", "gw2": "rfid/gw1/dock/tags", "consumer": "rfid/gw1/dock/cmd/beep", "operator": "rfid/gw1/dock/tags",
	} {
		if err := dial(user, nil).Publish(t.Context(), Message{Topic: topic}); err == nil {
			t.Errorf("%s may publish to %s", user, topic)
		}
	}
}
