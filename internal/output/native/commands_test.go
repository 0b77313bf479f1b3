package native

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func TestClearingARetainedCommandIsNoCommand(t *testing.T) {
	p := New(Options{}).(*profile)
	p.AddReader(output.Reader{Name: "dock", Protocol: rfe.Protocol})
	for i, c := range []struct {
		m    output.Message
		want bool
	}{
		{output.Message{}, false},
		{output.Message{Payload: []byte("{}"), Retained: true}, true},
		{output.Message{Payload: []byte("{}")}, false},
		{output.Message{}, true},
		{output.Message{}, false},
	} {
		if got := p.isRetained("dock", "reboot", c.m); got != c.want {
			t.Errorf("message %d: got %t", i, got)
		}
	}
}
