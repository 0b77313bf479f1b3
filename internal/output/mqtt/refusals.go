package mqtt

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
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
// the topic of a reply or an offer, a filter, or the will.
type subject struct {
	kind kind
	name string
}

func (s subject) subscription() bool { return s.kind == kindCommands || s.kind == kindNotices }

// reads is false for the stream of gap events.
func (s subject) reads() bool { return s.kind == kindEvents && s.name != topics.Events }

const (
	// A connection that ends is the network's doing. But once so many in a row have ended on a subject, its next
	// message is a trial: it goes alone, after the broker has answered something else. Only trials count further.
	trialAfter   = 2
	refusedAfter = 4

	// The backoff is stretched for reads whose tries end the connection, and for all that is not reads.
	readsStretch, othersStretch = 3, 80

	maxAccepted = 4096 // subjects that are remembered; strangers choose the topics of replies
	// Once so many reply topics end the connection, only one new one is tried in each period.
	costlyReplies, newReplyPeriod = 3, time.Minute
	forgetReplies                 = 10 * time.Minute
)

// A trouble is what has gone wrong with a subject since the broker last accepted it.
type trouble struct {
	drops    int // connections that ended on it
	refusals int
	code     code   // of the last refusal
	problem  string // that refusal in words, unless it is delivery's to tell
	at       time.Time
	retry    backoff.Backoff
	retryAt  time.Time
}

// costly reports whether trying the subject ends the connection.
func (t trouble) costly() bool { return t.drops >= refusedAfter }

// refusals is what the broker has been unwilling to take, and when to try each thing again.
type refusals struct {
	log      *slog.Logger
	problems atomic.Pointer[[]problem] // for any goroutine
	troubles map[subject]*trouble
	accepted map[subject]bool

	sweepAt         time.Time // when old replies are next forgotten
	deferUntil      time.Time // until then nothing doubtful may take the connection from the events
	newRepliesUntil time.Time // the same, for replies on new topics
}

type problem struct {
	kind kind
	text string
}

func newRefusals(log *slog.Logger) *refusals {
	r := &refusals{log: log, troubles: map[subject]*trouble{}, accepted: map[subject]bool{}}
	r.changed()
	return r
}

func (r *refusals) of(s subject) trouble {
	if t := r.troubles[s]; t != nil {
		return *t
	}
	return trouble{}
}

func (r *refusals) edit(s subject) *trouble {
	if r.troubles[s] == nil {
		r.troubles[s] = &trouble{}
	}
	return r.troubles[s]
}

func (r *refusals) forget(s subject) {
	t := r.of(s)
	if delete(r.troubles, s); t.problem != "" {
		r.changed()
	}
}

// forgetOldReplies ends the troubles of reply topics that nothing will try again.
func (r *refusals) forgetOldReplies(now time.Time, waits func(topic string) bool) {
	r.sweepAt = now.Add(time.Minute)
	for s, t := range r.troubles {
		if s.kind == kindReply && (now.Sub(t.at) >= forgetReplies || len(r.troubles) > maxAccepted/2) && !waits(s.name) {
			r.forget(s)
		}
	}
}

func (r *refusals) accept(s subject, topic string) {
	if len(r.accepted) >= maxAccepted {
		clear(r.accepted)
	}
	r.accepted[s] = true
	was := r.troubles[s]
	if was == nil {
		return
	}
	if r.forget(s); was.problem != "" {
		r.log.Info("the broker no longer refuses a topic", "topic", clip(topic))
	}
	for _, other := range r.troubles { // whatever ended a lasting refusal may have ended others like it
		if was.refusals > 1 && other.code == was.code {
			other.retryAt = time.Time{}
		}
	}
}

// refuse returns the least wait before the next try. Subjects that end the connection share their turns,
// so that many disturb no more often than one.
func (r *refusals) refuse(s subject, topic string, why error, now time.Time) (wait time.Duration) {
	t := r.edit(s)
	t.refusals++
	t.code, t.at = codeOf(why), now
	switch {
	case t.costly() && s.reads():
		wait = t.retry.Next() * readsStretch * time.Duration(r.countCostly(subject.reads))
	case t.costly():
		wait = t.retry.Next() * othersStretch * time.Duration(r.countCostly(func(s subject) bool { return !s.reads() }))
		_, _ = t.retry.Next(), t.retry.Next() // each try sets off the will, so the waits must grow fast
	case s.kind != kindEvents && (s.kind != kindReply || t.code.aboutPace()):
		wait = t.retry.Next() * othersStretch
	}
	if s.kind == kindEvents {
		return wait
	}
	t.retryAt = now.Add(wait)
	if problem := describe(s.kind, clip(topic), why).Error(); problem != t.problem {
		t.problem = problem
		r.log.Warn(problem)
		r.changed()
	}
	return wait
}

func (r *refusals) countCostly(match func(subject) bool) (n int) {
	for s, t := range r.troubles {
		if t.costly() && match(s) {
			n++
		}
	}
	return n
}

// blamed follows a connection that a subject has ended. The events get twice the time that they lost.
func (r *refusals) blamed(s subject, lost time.Duration, now time.Time) {
	r.deferUntil = now.Add(2 * (backoff.Shortest + min(lost, backoff.Longest)))
	if s.kind == kindReply && r.countCostly(func(s subject) bool { return s.kind == kindReply }) >= costlyReplies {
		r.newRepliesUntil = now.Add(newReplyPeriod)
	}
}

// due returns when a subject other than events may be sent.
func (r *refusals) due(s subject) time.Time {
	t := r.troubles[s]
	if t == nil && r.accepted[s] || s.subscription() && r.of(s).refusals == 0 {
		return time.Time{}
	}
	due := latest(r.deferUntil, r.of(s).retryAt)
	if s.kind == kindReply && !r.accepted[s] {
		return latest(due, r.newRepliesUntil)
	}
	return due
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

func describe(k kind, topic string, why error) error {
	switch {
	case k == kindReply && dropsReply(why):
		return fmt.Errorf("dropping replies, because the broker refuses %s: %w", topic, why)
	case k == kindReply:
		return fmt.Errorf("holding replies, because the broker refuses %s: %w", topic, why)
	case k == kindCommands, k == kindNotices:
		return subscriptionRefused(topic, why)
	case k == kindWill:
		return fmt.Errorf("connecting without a will, because the broker refuses one on %s: %w", topic, why)
	}
	return fmt.Errorf("the broker refuses %s: %w", topic, why)
}

// dropsReply reports whether the broker has said that it will not take a reply.
func dropsReply(why error) bool { return codeOf(why) != 0 && !codeOf(why).aboutPace() }

func subscriptionRefused(filter string, why error) error {
	return fmt.Errorf("the broker refused the subscription to %s: %w", filter, why)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
