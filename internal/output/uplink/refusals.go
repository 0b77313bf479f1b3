package uplink

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"
)

type kind int

const (
	kindEvents kind = iota
	kindGaps        // the events of the one stream that carries no reads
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

const (
	maxReplyTopics = 64 // that are remembered; strangers choose them
	forgetReplies  = 10 * time.Minute
	// Once so many reply topics have each cost a connection, no new one is tried for a while after the last.
	costlyReplyTopics, shutOutFor = 3, time.Minute
)

// A standing is how the broker has treated a subject.
type standing struct {
	accepted bool // at some time
	suspect  bool // a connection ended before its last message was confirmed

	failures int // refusals in a row
	failedAt time.Time
	code     code
	costly   bool   // trying it ends the connection
	early    bool   // the next try need not wait
	problem  string // the refusal, in words
}

// refusals is what the broker has been unwilling to take, and when to try each thing again.
// It outlives a connection, because many brokers refuse by ending the connection.
type refusals struct {
	log                   *slog.Logger
	onChange              func(map[subject]string)
	standings             map[subject]*standing
	replies               []subject // those that have a standing, oldest first
	costly, costlyReplies int       // how many standings are, other than those of reads

	interruptedAt time.Time          // when the message went out for which the last connection ended
	restUntil     time.Time          // until then, nothing doubtful may take the connection from the reads
	interruptedBy map[kind]time.Time // the last costly refusal of each kind
}

// of returns a subject's standing, which must not be changed.
func (r *refusals) of(s subject) standing {
	if st := r.standings[s]; st != nil {
		return *st
	}
	return standing{}
}

func (r *refusals) edit(s subject) *standing {
	if r.standings[s] == nil {
		r.standings[s] = &standing{}
		if s.kind == kindReply {
			r.replies = append(r.replies, s)
		}
		if len(r.replies) > maxReplyTopics {
			r.forget(r.replies[max(slices.IndexFunc(r.replies[:maxReplyTopics], func(s subject) bool { return !r.of(s).accepted }), 0)])
		}
	}
	return r.standings[s]
}

func (r *refusals) forget(s subject) {
	refused := r.of(s).failures > 0
	delete(r.standings, s)
	r.replies = slices.DeleteFunc(r.replies, func(other subject) bool { return other == s })
	if refused {
		r.changed()
	}
}

// forgetOldReplies ends the refusal of reply topics, which nothing would otherwise try again.
func (r *refusals) forgetOldReplies(now time.Time) {
	for _, s := range slices.Clone(r.replies) {
		if st := r.standings[s]; st.failures > 0 && now.Sub(st.failedAt) >= forgetReplies {
			r.forget(s)
		}
	}
}

func (r *refusals) suspect(s subject) { r.edit(s).suspect = true }

func (r *refusals) accept(s subject, topic string) {
	st := r.edit(s)
	was := *st
	*st = standing{accepted: true}
	if was.failures == 0 {
		return
	}
	r.log.Info("the broker no longer refuses a topic", "topic", clip(topic))
	for _, other := range r.standings { // whatever ended a lasting refusal may have ended others with the same code
		other.early = other.early || was.failures > 1 && other.failures > 0 && other.code == was.code
	}
	r.changed()
}

func (r *refusals) refuse(s subject, topic string, why error, now time.Time) {
	st := r.edit(s)
	st.failures++
	st.failedAt, st.code, st.suspect, st.costly, st.early = now, codeOf(why), false, false, false
	st.problem = describe(s.kind, clip(topic), why).Error()
	if st.failures == 1 {
		r.log.Warn(st.problem)
	}
	r.changed()
}

// interrupted records that the connection ended because of a subject's message.
func (r *refusals) interrupted(s subject, sentAt, now time.Time) {
	r.interruptedAt = sentAt
	if st := r.edit(s); st.failures > 0 {
		st.costly = true
		r.interruptedBy[s.kind] = now
		r.changed()
	}
}

// resume is for a new connection. If a refusal ended the last one, the reads get their rest.
func (r *refusals) resume(longest time.Duration, now time.Time) {
	if !r.interruptedAt.IsZero() {
		r.rest(min(now.Sub(r.interruptedAt), longest), now)
		r.interruptedAt = time.Time{}
	}
}

// rest leaves the reads undisturbed for twice as long as they were kept waiting.
func (r *refusals) rest(waited time.Duration, now time.Time) {
	r.restUntil = latest(r.restUntil, now.Add(2*waited))
}

// due returns when a subject may be sent. That is the zero time for one in good standing.
func (r *refusals) due(s subject) time.Time {
	st := r.of(s)
	switch {
	case st.failures == 0 && (s.kind == kindEvents || st.accepted && !st.suspect):
		return time.Time{}
	case st.failures == 0, st.early:
		return r.restUntil
	}
	return latest(r.restUntil, r.retryAt(s, st))
}

// dropsReplies reports whether a reply's topic is too likely to cost the connection.
func (r *refusals) dropsReplies(s subject, now time.Time) bool {
	st := r.of(s)
	if st.costly && now.Before(r.retryAt(s, st)) {
		return true
	}
	return !st.accepted && r.costlyReplies >= costlyReplyTopics && now.Sub(r.interruptedBy[kindReply]) < shutOutFor
}

// needsTrial reports whether a subject's next message may well end the connection.
func (r *refusals) needsTrial(s subject) bool {
	st := r.of(s)
	return st.suspect || st.costly || s.kind == kindReply && !st.accepted && r.costlyReplies > 0
}

// The waits after the first, second and later refusals in a row.
var (
	readRetries       = []time.Duration{250 * time.Millisecond, time.Second, 4 * time.Second, 10 * time.Second}
	costlyReadRetries = []time.Duration{time.Second, 4 * time.Second, 15 * time.Second, 30 * time.Second}
	otherRetries      = []time.Duration{5 * time.Second, 30 * time.Second, 3 * time.Minute, 10 * time.Minute}
)

// retryAt spaces the tries that cost a connection so that many refused subjects disturb no more often than one.
func (r *refusals) retryAt(s subject, st standing) time.Time {
	wait := func(retries []time.Duration) time.Duration { return retries[min(st.failures, len(retries))-1] }
	switch {
	case s.kind == kindEvents && st.costly:
		return latest(st.failedAt, r.interruptedBy[kindEvents]).Add(wait(costlyReadRetries))
	case s.kind == kindEvents:
		return st.failedAt.Add(wait(readRetries))
	case s.kind == kindReply && !st.costly:
		return st.failedAt
	case s.kind != kindReply && st.costly:
		return st.failedAt.Add(wait(otherRetries) * time.Duration(r.costly))
	}
	return st.failedAt.Add(wait(otherRetries))
}

func (r *refusals) changed() {
	problems := map[subject]string{}
	r.costly, r.costlyReplies = 0, 0
	for s, st := range r.standings {
		if st.failures > 0 {
			problems[s] = st.problem
		}
		if st.costly && s.kind == kindReply {
			r.costlyReplies++
		} else if st.costly && s.kind != kindEvents {
			r.costly++
		}
	}
	r.onChange(problems)
}

func describe(k kind, topic string, why error) error {
	switch k {
	case kindEvents:
		return fmt.Errorf("holding events, because the broker refuses %s: %w", topic, why)
	case kindGaps:
		return fmt.Errorf("holding gap events, because the broker refuses %s: %w", topic, why)
	case kindReply:
		return fmt.Errorf("dropping replies, because the broker refuses %s: %w", topic, why)
	case kindCommands, kindNotices:
		return subscriptionRefused(topic, why)
	case kindWill:
		return fmt.Errorf("connecting without a will, because the broker refuses one on %s: %w", topic, why)
	}
	return fmt.Errorf("the broker refuses %s: %w", topic, why)
}

func subscriptionRefused(filter string, why error) error {
	return fmt.Errorf("the broker refused the subscription to %s: %w", filter, why)
}

// inOrder lists subjects by kind and name.
func inOrder(problems map[subject]string) []subject {
	return slices.SortedFunc(maps.Keys(problems), func(a, b subject) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.name, b.name))
	})
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
