package mqtt

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/backoff"
	"github.com/rfid-agent/rfid-agent/topics"
)

type kind int

const (
	kindEvents kind = iota
	kindState
	kindReply
	kindOffer
	kindCommands // the subscription to them
	kindNotices
	kindWill
)

// A subject is something that a broker may refuse while it takes the rest: a stream, a state's key,
// the replies of about one size on a topic, an offer's topic, a filter, or the will.
type subject struct {
	kind kind
	name string
	size int
}

func (s subject) subscription() bool { return s.kind == kindCommands || s.kind == kindNotices }

const (
	// A connection that ends is the network's doing. But once so many in a row have ended on a subject, its next
	// message is a trial: it goes alone, after the broker has answered something else. Only trials count further.
	trialAfter   = 2
	refusedAfter = 4

	// A try may cost the connection, and so set off the will. It waits for every third delay of the backoff,
	// stretched to at most 30 s for reads, and to about 10 minutes for the rest.
	readsStretch, othersStretch = 3, 80
)

// A trouble is what has gone wrong with a subject since the broker last accepted it.
type trouble struct {
	drops    int // connections that ended on it
	refusals int
	code     code   // of the last refusal
	problem  string // that refusal in words, unless it is delivery's to tell
	retry    backoff.Backoff
	retryAt  time.Time
}

// refusals is what the broker has been unwilling to take, and when to try each thing again.
type refusals struct {
	log      *slog.Logger
	troubles map[subject]trouble
	problems atomic.Pointer[[]problem] // for any goroutine
}

type problem struct {
	kind kind
	text string
}

func (r *refusals) setDrops(s subject, drops int) {
	t := r.troubles[s]
	t.drops = drops
	r.troubles[s] = t
}

func (r *refusals) forget(s subject) {
	t := r.troubles[s]
	if delete(r.troubles, s); t.problem != "" {
		r.changed()
	}
}

func (r *refusals) accept(s subject, topic string) {
	was := r.troubles[s]
	if r.forget(s); was.problem != "" {
		r.log.Info("the broker no longer refuses a topic", "topic", clip(topic))
	}
	if was.refusals > 1 { // whatever ended a lasting refusal may have ended others like it
		for other, t := range r.troubles {
			if t.code == was.code {
				t.retryAt = time.Time{}
				r.troubles[other] = t
			}
		}
	}
}

// refuse returns the least wait before the next try. Subjects that end the connection share their turns,
// so that many disturb no more often than one.
func (r *refusals) refuse(s subject, topic string, why error, now time.Time) (wait time.Duration) {
	t, stretch := r.troubles[s], time.Duration(othersStretch)
	if s.kind == kindEvents && s.name != topics.Events {
		stretch = readsStretch
	}
	if t.drops >= refusedAfter {
		for other, t := range r.troubles {
			if other.kind == s.kind && t.drops >= refusedAfter {
				wait += stretch
			}
		}
	} else if s.kind != kindEvents { // delivery has a backoff of its own
		wait = stretch
	}
	if wait > 0 {
		wait *= t.retry.Next()
		_, _ = t.retry.Next(), t.retry.Next()
	}
	before := t.problem
	t.refusals, t.code, t.retryAt = t.refusals+1, codeOf(why), now.Add(wait)
	if s.kind != kindEvents {
		t.problem = describe(s, topic, why).Error()
	}
	if r.troubles[s] = t; t.problem != before {
		r.log.Warn(t.problem)
		r.changed()
	}
	return wait
}

func (r *refusals) changed() {
	var problems []problem
	for s, t := range r.troubles {
		if t.problem != "" {
			problems = append(problems, problem{s.kind, t.problem})
		}
	}
	slices.SortFunc(problems, func(a, b problem) int { return cmp.Compare(a.text, b.text) })
	r.problems.Store(&problems)
}

func describe(s subject, topic string, why error) error {
	if topic = clip(topic); !strings.HasSuffix(topic, clip(s.name)) { // several streams or states share it
		topic += " for " + s.name
	}
	switch {
	case s.subscription():
		return fmt.Errorf("the broker refused the subscription to %s: %w", topic, why)
	case s.kind == kindWill:
		return fmt.Errorf("connecting without a will, because the broker refuses one on %s: %w", topic, why)
	}
	return fmt.Errorf("the broker refuses %s: %w", topic, why)
}
