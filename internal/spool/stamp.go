package spool

import (
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	// After a step back of the clock by more than this, stamps follow the clock and no longer rise.
	// Otherwise a clock that was once years ahead would spoil them for years.
	maxStepBack = 2 * time.Hour
	// crashMargin is left free after a crash, for events that were published but never written.
	crashMargin = 2 * time.Second
)

// A stamp is the time at which an event was spooled, moved on as far as it takes for no two events of one reader
// to share a millisecond: some platforms overwrite values that do. It is stored, so a redelivery has the same.
//
// stamps has the last stamp of each reader, and of the agent itself under "".
type stamps map[string]lastStamp

type lastStamp struct {
	Stamp int64 `json:"stamp"` // in Unix milliseconds
	At    int64 `json:"at"`    // the wall clock when it was given, in Unix nanoseconds
}

func (l lastStamp) outdatedBy(at int64) bool { return at < l.At-int64(maxStepBack) }

// next gives a stamp to an event of the given time.
func (t stamps) next(stream string, at int64) int64 {
	reader, _ := output.Stream(stream).Split()
	stamp := at / int64(time.Millisecond)
	if last, known := t[reader]; known && !last.outdatedBy(at) {
		stamp = max(stamp, last.Stamp+1)
	}
	t[reader] = lastStamp{stamp, at}
	return stamp
}

// note takes account of a stamp that was given earlier.
func (t stamps) note(reader string, given lastStamp) {
	if last, known := t[reader]; !known || given.Stamp > last.Stamp || last.outdatedBy(given.At) {
		t[reader] = given
	}
}

func (t stamps) noteRecord(r record) {
	reader, _ := output.Stream(r.stream).Split()
	t.note(reader, lastStamp{r.stamp, r.at})
}

func (t stamps) skip(margin time.Duration) {
	for reader, last := range t {
		t[reader] = lastStamp{last.Stamp + margin.Milliseconds(), last.At}
	}
}
