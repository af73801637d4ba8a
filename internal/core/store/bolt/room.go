package bolt

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// bbolt writes new pages before it frees old ones, so even a deletion needs room. A reserve keeps
// that: the disk's blocks are claimed ahead of the file's last page, where no other program can take
// them. When no more can be had, new calls stop short of the reserve, and expiry runs within it. The
// pages that it frees count as room, so service returns although the disk stays full.
const (
	// reserveSize is what a new call must leave.
	reserveSize = 4 << 20
	// expiryReserve is the part of that which answers, sessions and documents must leave too.
	expiryReserve = 2 << 20
	// claimStep is how much is claimed at a time, and how much must be spare for a full store to be so no longer.
	claimStep = 1 << 20
)

// room is what the committer knows of the file's space.
type room struct {
	// claimed is the offset up to which the file is known to have its blocks.
	claimed int64
	// free is the bytes in free pages. It is read only once the disk is full.
	free      int64
	freeKnown bool
}

// sizeOnDisk allows for the pages that a body leaves part empty.
func sizeOnDisk(body []byte) int64 { return int64(len(body)) * 5 / 4 }

// needRoom refuses a write unless so many bytes would be left after a commit.
func (b *batch) needRoom(bytes int64) error {
	err := b.findRoom(bytes)
	// One large message that does not fit is not a full disk.
	if isDiskFull(err) && b.findRoom(reserveSize+claimStep) != nil {
		b.store.setFull(true)
	}
	return err
}

// hasRoomToSpare is for work that can wait, and writes less than a journal's worth.
func (b *batch) hasRoomToSpare() bool {
	return !b.store.condition.full.Load() && b.findRoom(reserveSize+journalSize) == nil
}

// reviewRoom ends a step of expiry. While the store is full, that is committed at once, since only a commit frees pages.
func (b *batch) reviewRoom() {
	full := b.store.condition.full.Load()
	switch {
	case full && b.findRoom(reserveSize+claimStep) == nil:
		b.store.setFull(false)
	case full || b.findRoom(reserveSize) != nil:
		b.store.setFull(true)
		b.flush = true
		b.dirty = b.dirty || len(b.journal.frames) > 0
	}
}

func (b *batch) findRoom(bytes int64) error {
	r := &b.store.room
	stats := b.tx.Stats()
	const usualPageSize = 4096
	// A commit writes each page that has been changed, and all that has been added.
	bytes += stats.GetNodeCount()*usualPageSize + int64(len(b.journal.frames)+b.journal.pending)*5/4
	used := b.tx.Size()
	r.claimed = max(r.claimed, used)
	if used+bytes <= r.claimed {
		return nil
	}
	end := (used + bytes + claimStep - 1) / claimStep * claimStep
	var err error
	for r.claimed < end && err == nil {
		next := min(r.claimed/claimStep*claimStep+claimStep, end)
		err = claimBlocks(b.store.file, r.claimed, next)
		if err == nil {
			r.claimed = next
		}
	}
	if err == nil || used+bytes <= r.claimed+b.store.freeBytes() {
		return nil
	}
	return &fs.PathError{Op: "grow", Path: b.store.file.Name(), Err: err}
}

func (s *Store) freeBytes() int64 {
	if s.room.freeKnown {
		return s.room.free
	}
	p, err := readMetaPages(s.file)
	if err != nil {
		return 0
	}
	free, _, _ := p.freePages() // a list that cannot be read has none
	s.room.free = int64(len(free)) * int64(p.pageSize)
	s.room.freeKnown = true
	return s.room.free
}

func isDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// writeZeros claims blocks where the system has no quicker way. The range is past the last page, so it holds nothing.
func writeZeros(file *os.File, from, to int64) error {
	_, err := file.WriteAt(make([]byte, to-from), from)
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}
