package catalog_test

import (
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func TestTheAgentsCommandsHideNoneOfAReaders(t *testing.T) {
	for _, p := range protocols.All {
		seen := map[string]bool{}
		for _, c := range catalog.Commands(p) {
			if seen[c.Name] {
				t.Errorf("%s has two commands called %s", p.Name, c.Name)
			}
			seen[c.Name] = true
		}
	}
}

func TestAnUnknownCommandLeadsToTheKnownOnes(t *testing.T) {
	_, err := catalog.Find(rfe.Protocol, "set_power")
	for _, want := range []string{"set_antenna_power", "`rfid-agent commands rfe`"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("no %s in: %v", want, err)
		}
	}
}
