package canbus

import (
	"net"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.einride.tech/can"
)

// fullQueue refuses some writes, as an interface does when its queue is full.
type fullQueue struct {
	net.Conn
	refusals, written int
}

func (*fullQueue) SetWriteDeadline(time.Time) error { return nil }

func (q *fullQueue) Write(p []byte) (int, error) {
	if q.refusals--; q.refusals >= 0 {
		return 0, syscall.ENOBUFS
	}
	q.written++
	return len(p), nil
}

func TestFullQueueIsRetriedButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := &fullQueue{refusals: 20}
		s := &socket{q, "can0"}
		if err := s.write(make([]can.Frame, 2)); err != nil || q.written != 2 {
			t.Errorf("wrote %d frames: %v", q.written, err)
		}
		q.refusals = 1e6
		mentions(t, s.write(make([]can.Frame, 1)), "nothing acknowledges")
	})
}

func mentions(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}
