package agent

import (
	"fmt"
	"slices"
	"sync"

	"github.com/rfid-agent/rfid-agent/readers"
)

// queueDepth is how many read commands may wait for one reader, and how many others. More are refused as busy.
const queueDepth = 16

// errReaderOffline is not a *readers.Error itself, so that errors.Is tells it from the others of its code.
var errReaderOffline = fmt.Errorf("not run, since %w", readers.Offline.Errorf("the reader is offline"))

// A lane decides a job's place in a queue. Commands keep their order, since a sender may rely on it,
// except where waiting would let reading hold up control.
type lane int

const (
	readLane   lane = iota // goes to the back, and has places of its own
	otherLane              // goes to the back
	urgentLane             // stop_inventory and set_output go ahead of the read commands at the back
	ruleLane               // goes to the front; the rules bring one job at a time
)

// queue holds the commands that wait for one reader. It takes none while the reader is offline,
// since such a command could run long after it was meant.
type queue struct {
	next chan readers.Job // for the driver, which gets one job at a time

	mu      sync.Mutex
	online  bool
	busy    bool // a job is in next, or is running
	waiting []waitingJob
}

type waitingJob struct {
	readers.Job
	lane lane
}

func newQueue() *queue { return &queue{next: make(chan readers.Job, 1)} }

// add never waits. Unless it returns an error, the job's Done follows.
func (q *queue) add(job readers.Job, l lane) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	place := len(q.waiting)
	switch {
	case !q.online:
		return errReaderOffline
	case l == ruleLane:
		place = 0
	case q.waitingBeside(l) >= queueDepth:
		return readers.Busy.Errorf("not run, since %d commands are waiting for the reader", queueDepth)
	case l == urgentLane:
		for place > 0 && q.waiting[place-1].lane == readLane {
			place--
		}
	}
	q.waiting = slices.Insert(q.waiting, place, waitingJob{job, l})
	q.handOver()
	return nil
}

// waitingBeside counts the waiting jobs that share their places with a lane.
func (q *queue) waitingBeside(l lane) (n int) {
	for _, w := range q.waiting {
		if w.lane != ruleLane && (w.lane == readLane) == (l == readLane) {
			n++
		}
	}
	return n
}

// handOver gives an idle driver its next job.
func (q *queue) handOver() {
	if q.busy || len(q.waiting) == 0 {
		return
	}
	job := q.waiting[0].Job
	q.busy, q.waiting = true, slices.Delete(q.waiting, 0, 1)
	done := job.Done
	job.Done = func(result any, err error) {
		q.mu.Lock()
		q.busy = false
		q.handOver() // before the rules bring their next job, so that they take turns with the others
		q.mu.Unlock()
		done(result, err)
	}
	q.next <- job
}

func (q *queue) open() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.online = true
}

// close fails the jobs that have not begun. The driver has ended.
func (q *queue) close(err error) {
	q.mu.Lock()
	left := q.waiting
	q.online, q.busy, q.waiting = false, false, nil
	q.mu.Unlock()
	if len(q.next) > 0 {
		(<-q.next).Done(nil, err)
	}
	for _, job := range left {
		job.Done(nil, err)
	}
}
