package sim

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"time"
)

// Reaction is what a device does with a request.
type Reaction int

// The reactions.
const (
	Answer Reaction = iota // carry it out and answer it
	Refuse                 // do nothing, and say no in the device's own way
	Ignore                 // do nothing, and say nothing
	Delay                  // carry it out, but hold back the answer and all that follows it
)

func (r Reaction) String() string { return [...]string{"answered", "refused", "ignored", "late"}[r] }

// Rule is a device's reaction to one request.
type Rule struct {
	Request  string // as the simulator names it to React
	Reaction Reaction
	Once     bool
	Lateness time.Duration // of a Delay
}

// Hook lets a test decide how a simulator reacts to each request. The zero value answers them all.
type Hook struct {
	mu        sync.Mutex
	rules     []Rule
	requests  []string
	heldUntil time.Time
}

// Set replaces the rules.
func (h *Hook) Set(rules ...Rule) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.rules = slices.Clone(rules)
}

// Requests lists the different requests that have come since the last call.
func (h *Hook) Requests() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	requests := h.requests
	h.requests = nil
	return requests
}

// React is called by a simulator for every request, just before it would carry it out. The name is the
// manual's code, and a word more where one code does different jobs: "50-02 start".
// A simulator that writes through Output treats Delay as Answer.
func (h *Hook) React(request string) Reaction {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !slices.Contains(h.requests, request) {
		h.requests = append(h.requests, request)
	}
	i := slices.IndexFunc(h.rules, func(r Rule) bool { return r.Request == request })
	if i < 0 {
		return Answer
	}
	rule := h.rules[i]
	if rule.Once {
		h.rules = slices.Delete(h.rules, i, i+1)
	}
	if rule.Reaction == Delay {
		h.heldUntil = time.Now().Add(rule.Lateness)
	}
	return rule.Reaction
}

// HeldUntil is when the last delayed answer is due.
func (h *Hook) HeldUntil() time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.heldUntil
}

// Output returns a writer to host that holds back what follows a delayed request, and keeps the order.
func (h *Hook) Output(host io.Writer) io.Writer { return &delayedWriter{hook: h, host: host} }

type delayedWriter struct {
	hook *Hook
	host io.Writer

	mu   sync.Mutex
	held []heldWrite
}

type heldWrite struct {
	data []byte
	due  time.Time
}

func (w *delayedWriter) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	due := w.hook.HeldUntil()
	if len(w.held) == 0 {
		if !due.After(time.Now()) {
			return w.host.Write(data)
		}
		time.AfterFunc(time.Until(due), w.release)
	}
	w.held = append(w.held, heldWrite{bytes.Clone(data), due})
	return len(data), nil
}

func (w *delayedWriter) release() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ; len(w.held) > 0; w.held = w.held[1:] {
		if wait := time.Until(w.held[0].due); wait > 0 {
			time.AfterFunc(wait, w.release)
			return
		}
		_, _ = w.host.Write(w.held[0].data) // never fails
	}
}
