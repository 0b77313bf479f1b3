package readers

import "fmt"

// An Assumption is something that a driver takes for granted although the manual does not say it.
type Assumption struct {
	Text string // one sentence, such as "A tag's id is its bare EPC."
	Key  string // the config key that overrides it, if there is one
}

// A Finding is what a device's bytes showed about an Assumption.
type Finding struct {
	Assumption *Assumption
	Holds      bool
	Evidence   string // what was seen, in a few words
	Setting    string // the config line that fits this device, such as `pc_prefix = "always"`, if one is needed
}

// An Examiner is a Sink that checks an installation. Its connection is a Visit: see Settings.
type Examiner interface {
	// Found may be called any number of times for one assumption.
	Found(Finding)
}

// Examining reports whether the sink is an Examiner.
func (c *Conn) Examining() bool { return c.examiner != nil }

// Found passes a finding on, if the sink is an Examiner.
func (c *Conn) Found(f Finding) {
	if c.Examining() {
		c.examiner.Found(f)
	}
}

// Confirm reports that an assumption holds, and on what evidence.
func (c *Conn) Confirm(a *Assumption, evidence string, args ...any) {
	if c.Examining() {
		c.Found(Finding{Assumption: a, Holds: true, Evidence: fmt.Sprintf(evidence, args...)})
	}
}

// Contradict reports that an assumption does not hold, and the config line that fits the device, if there is one.
func (c *Conn) Contradict(a *Assumption, setting, evidence string, args ...any) {
	c.Found(Finding{Assumption: a, Evidence: fmt.Sprintf(evidence, args...), Setting: setting})
}
