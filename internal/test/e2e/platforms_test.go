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

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output/profiles"
	"github.com/rfid-agent/rfid-agent/internal/test/platformtest"
	"github.com/rfid-agent/rfid-agent/readers"
)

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
		wantNoSecret(t, s.agent.stderr.String()+overview)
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
		s.agent.await("the gaps for the large reader's inputs and its coming online", func() bool { return s.lost() >= 2 })
		s.delivers(s.report(10))
		if lost := s.lost(); lost != 2 {
			t.Errorf("the gaps count %d events, want 2", lost)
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

func TestDoctorLogsInUnderEveryProfile(t *testing.T) {
	underEachProfile(t, func(t *testing.T, s *platformSite) {
		s.readers = nil
		doctor := start(t, "doctor", "-c", s.config())
		doctor.prints("The report is in")
		wantText(t, doctor.stdout.String(), "Logged in with MQTT", "The broker takes the subscription")
		wantNoSecret(t, doctor.stdout.String()+string(orPanic(os.ReadFile(filepath.Join(doctor.cmd.Dir, "rfid-agent-doctor.txt")))))
	})
}
