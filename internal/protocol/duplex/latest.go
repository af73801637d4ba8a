package duplex

import "sync"

// Latest sends a value that keeps changing. One request is pending at a time, and
// of the values set meanwhile only the last follows it.
type Latest[T any] struct {
	// Send returns once the other side has answered.
	Send func(T)

	mu             sync.Mutex
	value          T
	fresh, sending bool
}

// Set never waits.
func (l *Latest[T]) Set(value T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.value = value
	l.fresh = true
	if !l.sending {
		l.sending = true
		go l.run()
	}
}

func (l *Latest[T]) run() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.fresh {
		value := l.value
		l.fresh = false
		l.mu.Unlock()
		l.Send(value)
		l.mu.Lock()
	}
	l.sending = false
}
