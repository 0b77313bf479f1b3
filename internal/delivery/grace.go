package delivery

import (
	"context"
	"errors"
	"time"
)

// ErrLate is the cause of a stop that has used up most of its time. An output then has only lateGrace.
var ErrLate = errors.New("the stop is late")

const lateGrace = 700 * time.Millisecond

// Grace returns a context that ends a while after ctx, for what an output still sends at a stop.
func Grace(ctx context.Context, usual time.Duration) (context.Context, context.CancelFunc) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	forget := context.AfterFunc(ctx, func() {
		if errors.Is(context.Cause(ctx), ErrLate) {
			usual = lateGrace
		}
		time.AfterFunc(usual, cancel)
	})
	return grace, func() {
		forget()
		cancel()
	}
}
