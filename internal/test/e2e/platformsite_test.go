//go:build linux

package e2e

import (
	"fmt"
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

func wantNoSecret(t *testing.T, text string) {
	t.Helper()
	for _, secret := range []string{platformtest.DeviceKey, "SharedAccessSignature", platformtest.AccessToken} {
		if strings.Contains(text, secret) {
			t.Errorf("%s is shown", secret)
		}
	}
}
