package bolt

import (
	"bytes"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
)

// checkAllowance returns a [*memory.UnreadError] if a body is too large to be read now.
func (t tables) checkAllowance(name, prefix []byte, allowance int) error {
	size := 0
	c := t.bucket(name).Cursor()
	for key, piece := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, piece = c.Next() {
		size += len(piece)
	}
	if size > allowance {
		unmapPages(t.tx)
		return &memory.UnreadError{Size: size}
	}
	return nil
}

// checkResultAllowance is checkAllowance for a call's result, if it has one.
func (t tables) checkResultAllowance(id uint64, r *call.Record, allowance int) error {
	if r.State != call.Done || allowance == memory.AnySize {
		return nil
	}
	return t.checkAllowance(resultsBucket, resultKey(id, r), allowance)
}
