// Package backoff paces the tries of something that has failed.
package backoff

import (
	"context"
	"math/rand/v2"
	"net"
	"time"
)

// Policy doubles a pause from First to Most.
type Policy struct{ First, Most time.Duration }

// After returns the pause that follows a number of failures, less up to a
// quarter, so that calls which failed together do not return together.
func (p Policy) After(failures int) time.Duration {
	pause := p.First
	for ; failures > 1 && pause < p.Most; failures-- {
		pause *= 2
	}
	pause = min(pause, p.Most)
	return pause - rand.N(pause/4)
}

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// Accept gives take each of a listener's connections, until ctx has ended and the listener is closed.
func Accept(ctx context.Context, listener net.Listener, take func(net.Conn)) {
	for ctx.Err() == nil {
		if conn, err := listener.Accept(); err == nil {
			take(conn)
		} else {
			Sleep(ctx, 100*time.Millisecond) // it may be out of descriptors
		}
	}
}
