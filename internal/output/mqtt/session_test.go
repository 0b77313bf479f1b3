package mqtt

import (
	"bytes"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func history(f *fake, prefix string) string {
	var all []string
	for _, r := range f.took(packets.PUBLISH, prefix) {
		all = append(all, r.topic+"="+string(r.payload))
	}
	return strings.Join(all, " ")
}

func TestStatesGoInTheOrderOfTheirKeys(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, acceptAll)
		r := newRig(t, o)
		var delivered atomic.Int64
		r.SetState("z", Message{Topic: "shared", Payload: []byte("old")})
		r.SetState("a", Message{Topic: "shared", Payload: []byte("a"), Delivered: func() { delivered.Add(1) }})
		r.EndState("gone", Message{Topic: "bye", Payload: []byte("once")})
		r.SetState("z", Message{Topic: "moved", Payload: []byte("z")})
		r.start()
		time.Sleep(time.Second)
		f.send([]byte{packets.DISCONNECT << 4, 0})
		time.Sleep(time.Second)
		if got := history(f, ""); got != "moved=z shared=a bye=once moved=z shared=a" || delivered.Load() != 2 {
			t.Errorf("got %s, and %d calls", got, delivered.Load())
		}
	})
}

func TestOnlyTheLatestOfferOfAConnectionGoes(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, acceptAll)
		o.MaxRate = 1
		r := newRig(t, o)
		offer := func(text string) { r.Offer(Message{Topic: "metrics", Payload: []byte(text)}) }
		offer("disconnected")
		r.add(100, 1)
		r.start()
		time.Sleep(1500 * time.Millisecond)
		offer("replaced")
		offer("latest")
		time.Sleep(5 * time.Second)
		if got := history(f, "metrics"); got != "metrics=latest" {
			t.Errorf("got %s", got)
		}
	})
}

func TestLoginIsRenewedWithoutLossOrWill(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		o.Username = "gw1"
		o.Login = func(l output.Login) (output.Login, error) {
			l.Password, l.RenewAfter = time.Now().String(), 10*time.Second
			return l, nil
		}
		r := newRig(t, o).start()
		for range 350 {
			r.add(1, 1)
			time.Sleep(100 * time.Millisecond)
		}
		r.drainsWithin(t, time.Second)
		logins := f.took(packets.CONNECT, "")
		if len(logins) != 4 || bytes.Equal(logins[0].payload, logins[1].payload) || len(f.took(packets.PUBLISH, "")) != 350 || f.count(&f.wills) > 0 {
			t.Errorf("%d logins, %d publishes", len(logins), len(f.took(packets.PUBLISH, "")))
		}
		if strings.Contains(r.logText(), "WARN") {
			t.Error("a renewal is no problem")
		}
	})
}

func TestRetainIntervalSpacesOneTopic(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, acceptAll)
		o.RetainInterval = time.Second
		r := newRig(t, o).start()
		for _, text := range []string{"1", "2", "3"} {
			r.retain("status", []byte(text))
			time.Sleep(100 * time.Millisecond)
		}
		r.retain("other", []byte("4"))
		time.Sleep(time.Second)
		r.stop()
		sent := f.took(packets.PUBLISH, "status")
		if got := history(f, ""); got != "status=1 other=4 status=3 status=offline" || sent[2].at.Sub(sent[1].at) < time.Second {
			t.Errorf("got %s", got)
		}
	})
}

func TestExpiryCountsAStallOfTheLink(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, o := newFake(t, version5, refusing(reaction{how: ignores}, on("ev/")))
		r := newRig(t, o).start()
		command := Message{Topic: "cmd/stop", Expiry: 2 * time.Second}
		time.Sleep(time.Second)
		f.command(version5, command)
		time.Sleep(time.Second)
		r.add(1, 1)
		time.Sleep(12 * time.Second)
		f.command(version5, command)
		time.Sleep(time.Second)
		if got := r.received(); len(got) != 2 || got[0].Expiry != 2*time.Second || got[1].Expiry != time.Nanosecond {
			t.Errorf("got %+v", got)
		}
	})
}

func TestMalformedPacketsOnlyEndTheConnection(t *testing.T) {
	eachVersionOnFakeClock(t, func(t *testing.T, version string) {
		f, o := newFake(t, version, acceptAll)
		r := newRig(t, o).start()
		for _, packet := range []string{"00 00", "F0 00", "40 00", "40 01 00", "90 02 0001", "30 01 00", "30 FFFFFFFF7F", "20 02 0000", "40 02 7777"} {
			time.Sleep(time.Minute)
			f.send(testenv.Bytes(packet))
			r.add(1, 1)
		}
		r.drainsWithin(t, time.Minute)
		r.wantAll(t, f)
	})
}

func TestPacketIDOfAnIgnoredMessageIsNotUsedAgain(t *testing.T) {
	c := &client5{wire: newWire(nil, 0), requests: map[uint16]func(*packets.ControlPacket){}, next: func(error) {}}
	var ignored, p packets.Publish
	_, err := c.AddToSession(t.Context(), &ignored)
	must(t, err)
	for range 1 << 17 {
		if _, err := c.AddToSession(t.Context(), &p); err != nil || p.PacketID == ignored.PacketID || p.PacketID == 0 {
			t.Fatalf("got id %d, %v", p.PacketID, err)
		}
		must(t, c.PacketReceived(&packets.ControlPacket{Content: &packets.Puback{PacketID: p.PacketID, Properties: &packets.Properties{}}}, nil))
	}
}
