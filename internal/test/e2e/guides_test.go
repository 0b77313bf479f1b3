//go:build linux

package e2e

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// guideSite runs the agent on the nth config of docs/guides/NAME.md, from 0, and returns its simulators by name.
// The environment replaces only the agent's id and folder, the log's format and every address.
func guideSite(t *testing.T, name string, nth int) (*site, map[string]*reader) {
	t.Helper()
	s := newSite(t)
	page, err := os.ReadFile(root + "/docs/guides/" + name + ".md")
	must(t, err)
	text := []byte(firstGroups(regexp.MustCompile("(?s)```toml\n(.*?)```"), string(page))[nth])
	c, err := config.Parse(name, text, nil, protocols.All...)
	must(t, err)

	simulators := map[string]*reader{}
	env := []string{
		"RFID_AGENT_AGENT__ID=gw", "RFID_AGENT_AGENT__DATA_DIR=" + s.dir, "RFID_AGENT_MQTT__URL=" + s.url,
		"RFID_AGENT_HTTP__LISTEN=127.0.0.1:0", "RFID_AGENT_LOG__FORMAT=json",
	}
	for _, table := range c.Readers {
		r := s.onTCP(table.Protocol.Name)
		r.name, simulators[table.Name] = table.Name, r
		env = append(env, "RFID_AGENT_READERS__"+strings.ToUpper(strings.ReplaceAll(r.name, "-", "_"))+"__ADDRESS="+r.address)
	}
	path := filepath.Join(s.dir, "config.toml")
	must(t, os.WriteFile(path, text, 0o600))
	s.agent = launch(t, append(env, s.env...), binary, "run", "-c", path)
	s.page = s.agent.logs("started").Page
	s.status("", envelope.Online)
	for _, reader := range slices.Sorted(maps.Keys(simulators)) {
		s.event(reader, event.ReaderOnline, "")
	}
	return s, simulators
}
