package mqtt

import (
	"errors"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

func TestRefusalIsHeardBeforeTheHangUp(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		_, o := newFake(t, version5, refusing(reaction{code: notAuthorized, how: answersAndHangs}, on("x")))
		for range 50 { // select chooses at random
			c, err := Dial(t.Context(), o.Options)
			must(t, err)
			if err := c.Publish(t.Context(), Message{Topic: "x"}); !errors.Is(err, notAuthorized) {
				t.Fatal(err)
			}
			c.Close()
		}
	})
}

func TestClientLearnsLimitsAndRoundTripWithoutPublishing(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, versionAuto, acceptAll)
		c, err := Dial(t.Context(), o.Options)
		must(t, err)
		defer c.Close()
		took, err := c.RoundTrip(t.Context())
		must(t, err)
		want := Limits{Version: version5, Window: fakeWindow, MaxPacket: fakeStatedPacket, MaxQoS: 2, Retain: true}
		if c.Limits() != want || took != f.link.RoundTrip || f.took(packets.PUBLISH, "") != nil {
			t.Errorf("%+v, and a round trip of %v", c.Limits(), took)
		}
	})
}

func TestClientNamesARefusedSubscription(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		_, o := newFake(t, version5, func(r request) reaction {
			if r.kind == packets.SUBSCRIBE {
				return reaction{code: notAuthorized, how: answers}
			}
			return reaction{}
		})
		o.Subscribe = []string{"a/#"}
		if _, err := Dial(t.Context(), o.Options); err == nil || !strings.Contains(err.Error(), "refused the subscription to a/#: not authorized") {
			t.Errorf("got %v", err)
		}
	})
}

func TestClientsWithTheSameOptionsLeaveEachOtherAlone(t *testing.T) {
	t.Parallel()
	o := options(brokertest.Mosquitto(t).URL())
	var clients []*Client
	for range 2 {
		c, err := Dial(t.Context(), o.Options)
		must(t, err)
		defer c.Close()
		clients = append(clients, c)
	}
	for _, c := range clients {
		must(t, c.Publish(t.Context(), Message{Topic: "x"}))
	}
}
