package delivery

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestALateStopHasLessGrace(t *testing.T) {
	for cause, want := range map[error]time.Duration{nil: time.Minute, ErrLate: lateGrace} {
		synctest.Test(t, func(t *testing.T) {
			ctx, stop := context.WithCancelCause(t.Context())
			grace, cancel := Grace(ctx, time.Minute)
			defer cancel()
			stopped := time.Now()
			stop(cause)
			if <-grace.Done(); time.Since(stopped) != want {
				t.Errorf("with the cause %v it ended after %s", cause, time.Since(stopped))
			}
		})
	}
}
