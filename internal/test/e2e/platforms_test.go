//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output/profiles"
	"github.com/rfid-agent/rfid-agent/internal/test/platformtest"
	"github.com/rfid-agent/rfid-agent/readers"
)

// platformSite is an agent with one reader, whose broker is a platform's stand-in.
type platformSite struct {
	*site
	service platformtest.Service
	rfe     *reader
}

func newPlatformSite(t *testing.T) *platformSite {
	s := &platformSite{site: &site{feed: feed{subscription: &subscription{t: t}}, dir: t.TempDir()}}
	s.rfe = s.onTCP("rfe", `dedupe = "0s"`, `depart_after = "0s"`)
	return s
}

// underEachProfile runs a test with a site that has not been started.
func underEachProfile(t *testing.T, test func(t *testing.T, s *platformSite)) {
	t.Parallel()
	for _, p := range profiles.All {
		t.Run(p.Name, func(t *testing.T) {
			t.Parallel()
			s := newPlatformSite(t)
			s.use(p.Name)
			test(t, s)
		})
	}
}

// use points the config at a new stand-in.
func (s *platformSite) use(profile string) {
	s.service = platformtest.New(s.t, profile)
	s.url, s.keys = s.service.Listen(), append(s.service.Keys(), `mqtt.batch_wait = "20ms"`)
}

func (s *platformSite) runUntilOnline() {
	s.t.Helper()
	s.start()
	s.agent.logs("reader online")
	s.agent.await("the service to show the reader", func() bool { return s.service.Online("rfe") })
}

// startWithBacklog leaves the service down.
func (s *platformSite) startWithBacklog(n int) (tags []string) {
	s.t.Helper()
	s.service.SetDown(true)
	s.start()
	s.agent.logs("reader online")
	return s.report(n)
}

// report has the reader report new tags, and waits until the agent has them.
func (s *platformSite) report(n int) (tags []string) {
	s.t.Helper()
	reads := func() float64 { return max(s.metric("rfid_tag_reads_total", "reader=rfe"), 0) }
	for len(tags) < n { // in steps that the simulator's buffer holds
		before, step := reads(), min(n-len(tags), 200)
		tags = append(tags, s.rfe.reportMany(step)...)
		s.agent.await("the reads", func() bool { return reads() >= before+float64(step) })
	}
	return tags
}

// onDisk reports whether the spool has written this text. Its newest file is not compressed.
func (s *platformSite) onDisk(text string) bool {
	return slices.ContainsFunc(orPanic(filepath.Glob(filepath.Join(s.dir, "spool", "*"))), func(file string) bool {
		content, _ := os.ReadFile(file) // it may have been deleted since
		return strings.Contains(string(content), text)
	})
}

// delivers waits for a read of each tag. A read that comes again must have the same event id.
func (s *platformSite) delivers(tags []string) {
	s.t.Helper()
	ids, seen := map[string]string{}, 0
	s.agent.await(fmt.Sprint(len(tags), " reads"), func() bool {
		events := s.service.Events()
		if len(events) == seen {
			return false
		}
		seen = len(events)
		for _, e := range events {
			if tag := e.Tag.ID.String(); e.Type == event.TagRead {
				if ids[tag] != "" && ids[tag] != e.ID {
					s.t.Fatalf("the read of %s came as %s and as %s", tag, ids[tag], e.ID)
				}
				ids[tag] = e.ID
			}
		}
		return !slices.ContainsFunc(tags, func(tag string) bool { return ids[tag] == "" })
	})
}

// lost adds up the gap events.
func (s *platformSite) lost() (count int) {
	counted := map[string]bool{}
	for _, e := range s.service.Events() {
		if e.Type == event.AgentGap && !counted[e.ID] {
			count, counted[e.ID] = count+e.Gap.Count, true
		}
	}
	return count
}

func (s *platformSite) wantNoLoss() {
	s.t.Helper()
	s.metricIs(0, "rfid_spool_events")
	if lost := s.lost(); lost > 0 {
		s.t.Errorf("%d events were lost; the service refused %q", lost, s.service.Refusals())
	}
}

func (s *platformSite) wantRefusal(kind string) {
	s.t.Helper()
	s.agent.await("a refusal for "+kind, func() bool {
		return slices.ContainsFunc(s.service.Refusals(), func(r string) bool { return strings.HasPrefix(r, kind) })
	})
}

func (s *platformSite) answers(call *platformtest.Call, n int) []platformtest.Answer {
	s.t.Helper()
	s.agent.await(fmt.Sprint(n, " answers"), func() bool { return len(call.Answers()) >= n })
	return call.Answers()
}

// command sends a command, and again while it is refused as busy, as a write is just after the start under ThingsBoard.
func (s *platformSite) command(command, args string) (call *platformtest.Call, answer platformtest.Answer) {
	s.t.Helper()
	pace := time.Tick(100 * time.Millisecond) // within the services' quotas
	s.agent.await(command+" not to be refused as busy", func() bool {
		<-pace
		call = s.service.Call("rfe", command, args)
		answer = s.answers(call, 1)[0]
		return answer.OK || answer.Error.Code != readers.Busy
	})
	return call, answer
}

func TestEveryProfileOutlastsAnOutage(t *testing.T) {
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		s.runUntilOnline()
		s.delivers(s.report(10))
		s.service.SetDown(true)
		tags := s.report(500)
		s.agent.await("the agent not to be ready", func() bool {
			status, _ := s.get("/readyz")
			return status == http.StatusServiceUnavailable
		})
		_, overview := s.get("/overview.json")
		s.service.SetDown(false)
		s.delivers(tags)
		s.wantNoLoss()
		s.agent.stop()
		wantText(t, overview, `"rfe"`)
		for _, secret := range []string{platformtest.DeviceKey, "SharedAccessSignature", platformtest.AccessToken} {
			if strings.Contains(s.agent.stderr.String()+overview, secret) {
				t.Errorf("the log or the page shows %s", secret)
			}
		}
	})
}

func TestEveryProfileOutlastsAKill(t *testing.T) {
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		s.keys = append(s.keys, `mqtt.keep_alive = "3s"`) // AWS ignores a status that follows the last run's too soon
		s.runUntilOnline()
		s.delivers(s.report(10))
		s.wantNoLoss()
		s.service.WithholdAcks(true) // so that these are stored, and still sent again
		s.delivers(s.report(1))
		tags := s.report(300)
		s.agent.await("the reads to be written", func() bool { return s.onDisk(tags[len(tags)-1]) })
		s.agent.kill()

		s.service.WithholdAcks(false)
		s.runUntilOnline()
		s.delivers(append(tags, s.report(300)...))
		s.wantNoLoss()
		if _, storesByTime := s.service.(*platformtest.ThingsBoard); storesByTime {
			reads := slices.DeleteFunc(s.service.Events(), func(e event.Event) bool { return e.Type != event.TagRead })
			if len(reads) != 611 {
				t.Errorf("611 reads are stored as %d values", len(reads))
			}
		}
	})
}

func TestEveryProfileFindsALowerQuota(t *testing.T) {
	underEachProfile(t, func(_ *testing.T, s *platformSite) {
		s.keys = append(s.keys, "mqtt.batch = 5")
		s.service.LimitRate(15)
		tags := s.startWithBacklog(200)
		s.service.SetDown(false)
		s.wantRefusal("quota")
		s.delivers(tags)
		s.wantNoLoss()
	})
}

func TestEveryProfileShrinksBatchesThatAreTooLarge(t *testing.T) {
	underEachProfile(t, func(_ *testing.T, s *platformSite) {
		s.keys = append(s.keys, "mqtt.batch = 1000", "mqtt.catalog = false")
		s.service.LimitPayload(40_000)
		tags := s.startWithBacklog(600)
		s.service.SetDown(false)
		s.wantRefusal("size")
		s.delivers(tags)
		s.wantNoLoss()
	})
}

func TestEveryProfileCountsAnEventThatIsTooLarge(t *testing.T) {
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		large := s.onTCP("rfe", fmt.Sprintf("labels = { note = %q }", strings.Repeat("x", 600_000)))
		large.name = "large"
		s.runUntilOnline()
		s.agent.await("the gap for the large reader's first event", func() bool { return s.lost() > 0 })
		s.delivers(s.report(10))
		if lost := s.lost(); lost != 1 {
			t.Errorf("the gaps count %d events, want 1", lost)
		}
	})
}

func TestEveryProfileRunsACommandOnceAndOnlyIfAllowed(t *testing.T) {
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		s.runUntilOnline()
		const reserved, user = 0, 3 // the tag's banks
		tag := s.rfe.show()
		write := func(bank string) (*platformtest.Call, platformtest.Answer) {
			return s.command("write_tag", fmt.Sprintf(`{"tag":%q,"bank":%q,"data":"0007"}`, idOf(tag), bank))
		}
		written := func(bank int) bool { return tag.Memory(bank)[1] == 7 }

		call, answer := write("user")
		if !answer.OK || !written(user) {
			t.Fatalf("the write got %+v", answer.Error)
		}
		must(t, tag.Write(user, 0, []byte{0, 0}, nil))
		call.Repeat()
		if answer = s.answers(call, 2)[1]; !answer.OK || written(user) {
			t.Errorf("the repeat got %+v, and ran: %t", answer.Error, written(user))
		}
		if _, answer = write("user"); !answer.OK || !written(user) {
			t.Errorf("the same write, sent anew, did not run: %+v", answer.Error)
		}
		if _, answer = write("reserved"); answer.OK || answer.Error.Code != readers.Forbidden || written(reserved) {
			t.Errorf("the destructive write got %+v, and ran: %t", answer.Error, written(reserved))
		}
	})
}

func TestABacklogSurvivesAChangeOfProfile(t *testing.T) {
	next := map[string]string{}
	for i, p := range profiles.All {
		next[t.Name()+"/"+p.Name] = profiles.All[(i+1)%len(profiles.All)].Name
	}
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		tags := s.startWithBacklog(200)
		s.agent.stop()

		s.use(next[t.Name()])
		s.start()
		s.delivers(tags)
		s.wantNoLoss()
	})
}

func TestIoTHubOverWebSocket(t *testing.T) {
	t.Parallel()
	hub := platformtest.NewIoTHub(t)
	s := newPlatformSite(t)
	s.service, s.url, s.keys = hub, hub.ListenWebSocket(), hub.Keys()
	s.runUntilOnline()
	s.delivers(s.report(10))
}
