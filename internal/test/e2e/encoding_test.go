//go:build linux

package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestTheEncodingGuide(t *testing.T) {
	const blankID = "E28011700000020F11112222"
	s, simulators := guideSite(t, "encoding", 0)
	tag := newTag(blankID)
	simulators["desk"].Field().Add(tag)
	page, err := os.ReadFile(root + "/docs/guides/encoding.md")
	must(t, err)
	var replies string
	for _, line := range firstGroups(regexp.MustCompile(`(?m)^rfid-agent (send .*)`), string(page)) {
		replies += start(t, append(strings.Fields(line), "--url", s.url)...).exits(0).stdout.String()
	}
	wantText(t, replies, `"id":"`+blankID+`"`, `"tag":"`+uhfID+`"`)
	if idOf(tag) != uhfID || strings.Contains(replies, "warning") {
		t.Errorf("the tag has the id %s, after\n%s", idOf(tag), replies)
	}

	rewrite := `"tag":"` + uhfID + `","epc":"` + blankID + `"`
	wantRefusal(t, s.ask("desk", "write_epc", rewrite), readers.TagLocked)
	tag.SetFlaw(sim.Flaw{StopsAfter: 4})
	if e := s.ask("desk", "write_epc", rewrite+`,"password":"ACCE5502"`).Error; e == nil || *e.Written != 6 || e.Tag != idOf(tag) {
		t.Errorf("a write that stopped half way, at %s, gave %+v", idOf(tag), e)
	}
}
