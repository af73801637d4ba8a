package bolt

import (
	"log/slog"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/core/store"
)

// condition is what is wrong with a store that is still being served.
type condition struct {
	full   atomic.Bool
	damage store.DamageFlag
	log    atomic.Pointer[slog.Logger]
}

func (c *condition) logger() *slog.Logger {
	if log := c.log.Load(); log != nil {
		return log
	}
	return slog.New(slog.DiscardHandler)
}

// LogTo has the store say what its start found, and from then on when its condition changes.
func (s *Store) LogTo(log *slog.Logger) {
	s.condition.log.Store(log)
	if at := s.journal.dropped; at >= 0 {
		const text = "the journal's last frame is not whole, as after a power cut, and has been dropped"
		log.Warn(text, "file", s.journal.path, "byte", at)
	}
}

// Condition implements [store.Disk].
func (s *Store) Condition() store.Condition {
	return store.Condition{Full: s.condition.full.Load(), Damaged: s.condition.damage.Found()}
}

// noteDamage remembers an error that tells of damage, and returns any error as it is.
func (s *Store) noteDamage(err error) error {
	if err == nil {
		return nil
	}
	return s.condition.damage.Note(s.condition.logger(), err)
}

func (s *Store) setFull(full bool) {
	switch was := s.condition.full.Swap(full); {
	case full && !was:
		s.condition.logger().Error("the disk is full: calls are refused until expiry or an operator makes room")
	case was && !full:
		s.condition.logger().Info("the store has room again")
	}
}
