//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// outageAcross has a running agent spool reads, and lose its data folder. It is then killed, and started on the
// folder that took that one's place. All reads must arrive, and the tags that were present must depart.
func (s *site) outageAcross(r *reader, link *brokertest.Proxy, reads int, lose func() (newDir string)) {
	s.t.Helper()
	s.agent.logs("reader online")
	link.Stall(true)
	ids := r.reportMany(reads)
	s.metricIs(reads, "rfid_tag_reads_total")
	s.agent.await("the state file", func() bool { return fileHas(filepath.Join(s.dir, "tags.state"), ids[reads-1]) })

	s.dir = lose()
	s.agent.logs("the spool's folder was deleted, covered by a mount or out of reach; it now uses the one that is there")
	s.agent.await("the new state file", func() bool { return fileHas(filepath.Join(s.dir, "tags.state"), ids[reads-1]) })
	s.agent.kill()

	s.url, r.keys = s.broker.URL(), []string{`depart_after = "1s"`}
	s.start()
	s.agent.await("the departures", func() bool { return len(s.events("rfe", event.TagDeparted, "")) == reads })
	if got := tagsOf(s.events("rfe", event.TagRead, "")); !slices.Equal(got, ids) {
		s.t.Errorf("got %d of %d reads", len(got), reads)
	}
	s.none("", event.AgentGap, "")
}

func newSiteBehindALink(t *testing.T) (*site, *reader, *brokertest.Proxy) {
	s := newSite(t, "mqtt.batch = 100")
	link := brokertest.NewProxy(t, s.broker.Addr)
	s.url = link.URL()
	return s, s.onTCP("rfe", `depart_after = "1h"`), link
}

func TestEventsOutliveADeletedDataFolder(t *testing.T) {
	s, r, link := newSiteBehindALink(t)
	s.start()
	s.outageAcross(r, link, 200, func() string {
		s.agent.await("the folder to go", func() bool { return os.RemoveAll(s.dir) == nil })
		return s.dir
	})
}

func TestEventsOutliveAMountOverTheDataFolder(t *testing.T) {
	if exec.Command("unshare", "--mount", "sh", "-c", "command -v nsenter && mount --bind /tmp /tmp").Run() != nil {
		t.Skip("needs root, mount namespaces and util-linux")
	}
	s, r, link := newSiteBehindALink(t)
	s.agent = launch(t, nil, "unshare", "--mount", binary, "run", "-c", s.config())
	s.page = s.agent.logs("started").Page
	s.outageAcross(r, link, 2000, func() string { // more than stay in memory
		disk := t.TempDir()
		if out, err := exec.Command("nsenter", "--mount", "--target", fmt.Sprint(s.agent.cmd.Process.Pid), "mount", "--bind", disk, s.dir).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return disk
	})
}
