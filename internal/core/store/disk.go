package store

import (
	"errors"
	"log/slog"
	"sync/atomic"
)

// Disk is what a [Store] adds if it can tell what is wrong with its data.
type Disk interface {
	Condition() Condition
}

// Condition is what is wrong with a store that still works in part.
type Condition struct {
	// Full says that writes are being refused for want of room.
	Full bool
	// Damaged says that something has been found to be unreadable since the store was opened.
	Damaged bool
}

// DamageFlag is raised by the first damage that a store meets.
type DamageFlag struct{ found atomic.Bool }

// Found reports whether the flag has been raised.
func (f *DamageFlag) Found() bool { return f.found.Load() }

// Note raises the flag for an error that tells of damage, and logs the first. It returns any error as it is.
func (f *DamageFlag) Note(log *slog.Logger, err error) error {
	if errors.Is(err, ErrDamaged) && !f.found.Swap(true) {
		log.Error("the store is damaged: stop the daemon, and run srgpd fsck", "error", err)
	}
	return err
}
