package engine

import (
	"math/rand/v2"
	"time"
)

// backoff doubles a pause from first to most.
type backoff struct{ first, most time.Duration }

var (
	// outageBackoff paces the tries of a backend or a disk that has failed.
	outageBackoff = backoff{100 * time.Millisecond, 5 * time.Second}
	// callBackoff paces the attempts at one call.
	callBackoff = backoff{500 * time.Millisecond, 30 * time.Second}
)

// after returns the pause that follows a number of failures, less up to a
// quarter, so that calls which failed together do not return together.
func (b backoff) after(failures int) time.Duration {
	pause := b.first
	for ; failures > 1 && pause < b.most; failures-- {
		pause *= 2
	}
	pause = min(pause, b.most)
	return pause - rand.N(pause/4)
}
