package native

import (
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
	"github.com/rfid-agent/rfid-agent/topics"
)

// host records what a profile does.
type host struct {
	states   []string // their topics
	commands []output.Command
}

func (h *host) SetState(_ string, m output.Message)   { h.states = append(h.states, m.Topic) }
func (h *host) EndState(key string, m output.Message) { h.SetState(key, m) }
func (h *host) Send(output.Message)                   {}

func started(o Options) (output.Profile, *host) {
	o.Tree = topics.Tree{Prefix: "rfid", Agent: "gw"}
	p, h := New(o), &host{}
	p.Start(output.Host{Publisher: h, Run: func(c output.Command) { h.commands = append(h.commands, c) }})
	p.AddReader(output.Reader{Name: "dock", Protocol: rfe.Protocol})
	p.SetStatus("dock", envelope.ReaderStatus{State: envelope.Online})
	return p, h
}

func TestWhatMayBeAnAccidentIsRefused(t *testing.T) {
	p, h := started(Options{})
	for i, c := range []struct {
		m       output.Message
		refused bool
	}{
		{output.Message{}, false},
		{output.Message{Retained: true}, true},
		{output.Message{Payload: []byte(`{"id":"1"}`), Retained: true}, true},
		{output.Message{Repeated: true}, true},
		{output.Message{Payload: []byte(`{"id":"1"}`), Repeated: true}, false}, // its id keeps it from running twice
	} {
		c.m.Topic = "rfid/gw/dock/cmd/reboot"
		p.Receive(c.m)
		if got := h.commands[i].Refused; (got != nil) != c.refused {
			t.Errorf("%+v: %v", c.m, got)
		}
	}
}

func TestCatalogueCanBeLeftOut(t *testing.T) {
	for _, wanted := range []bool{true, false} {
		if _, h := started(Options{Catalog: wanted}); slices.Contains(h.states, "rfid/gw/dock/catalog") != wanted {
			t.Errorf("catalog = %t: %q", wanted, h.states)
		}
	}
}

func TestDiscoveryIsRepeatedWhenHomeAssistantStarts(t *testing.T) {
	if retaining, _ := started(Options{DiscoveryPrefix: "ha"}); retaining.Session().Notices != nil {
		t.Error("with retain, it needs a subscription that an ACL may not allow")
	}
	p, h := started(Options{DiscoveryPrefix: "ha", Unretained: true})
	h.states = nil
	for _, payload := range []string{"offline", "online"} {
		p.Receive(output.Message{Topic: p.Session().Notices[0], Payload: []byte(payload)})
	}
	slices.Sort(h.states)
	const want = "ha/binary_sensor/rfid-agent-gw/dock/config ha/tag/rfid-agent-gw/dock/config rfid/gw/dock/status rfid/gw/status"
	if got := strings.Join(h.states, " "); got != want || p.Session().Notices[0] != "ha/status" {
		t.Errorf("got %s", got)
	}
}
