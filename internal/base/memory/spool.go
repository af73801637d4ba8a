package memory

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"slices"
)

// ReadAnswer is [io.ReadAll] for a backend's answer, whose length is negative if it is not known.
//
// A backend may give up on a reader that pauses, and its call would then be lost. So an
// answer that does not fit is still read at once, into a file, and waits for room there.
func (r *Room) ReadAnswer(source io.Reader, length int64) ([]byte, error) {
	if length >= 0 && r.tryTake(storeCopies*int(length)) {
		body := make([]byte, length)
		n, err := io.ReadFull(source, body)
		return body[:n], err
	}
	if r == nil || r.budget == nil {
		return io.ReadAll(source)
	}

	var start []byte
	if length < 0 {
		var err error
		start, err = io.ReadAll(io.LimitReader(source, Large))
		if err != nil || len(start) < Large {
			r.Overdraw(storeCopies * len(start))
			return start, err
		}
	}
	s := newSpool(r.budget.spoolDir)
	size, err := io.Copy(s, io.MultiReader(bytes.NewReader(start), source))
	if err == nil && size < length {
		err = io.ErrUnexpectedEOF
	}
	body, loadErr := r.unspool(s, storeCopies*int(size))
	return body, errors.Join(err, loadErr)
}

// Adopt is for an answer that is in memory already, and needs so much more to be worked on.
// It clears *answer, so that one which has to wait for room does so in a file alone.
func (r *Room) Adopt(answer *[]byte, working int) ([]byte, error) {
	body := *answer
	*answer = nil
	needed := len(body) + working
	if r.tryTake(needed) {
		return body, nil
	}
	s := newSpool(r.budget.spoolDir)
	for piece := range slices.Chunk(body, Large) {
		_, _ = s.Write(piece)
	}
	return r.unspool(s, needed)
}

// unspool waits for room, and then reads a spool back and closes it.
func (r *Room) unspool(s *spool, needed int) ([]byte, error) {
	defer s.close()
	r.Overdraw(len(s.overflow))
	r.TakeOwed(needed - len(s.overflow))
	return s.load()
}

// spool holds bytes in a file, under a key that is kept nowhere. What the disk does not take stays in memory.
type spool struct {
	// file is nil if none could be made.
	file     *os.File
	key      cipher.Block
	encrypt  cipher.Stream
	scratch  []byte
	written  int
	overflow []byte
}

func newSpool(dir string) *spool {
	key := make([]byte, 32)
	rand.Read(key)
	s := new(spool)
	s.key, _ = aes.NewCipher(key) // its size is valid
	s.encrypt = s.keyStream()
	if file, err := os.CreateTemp(dir, "answer-*.tmp"); err == nil {
		s.file = file
		_ = os.Remove(file.Name()) // so that a crash leaves nothing; Windows allows it only after close
	}
	return s
}

// keyStream can start from zero, since a key encrypts one text.
func (s *spool) keyStream() cipher.Stream { return cipher.NewCTR(s.key, make([]byte, aes.BlockSize)) }

// Write never fails.
func (s *spool) Write(p []byte) (int, error) {
	n := 0
	if s.file != nil && len(s.overflow) == 0 {
		s.scratch = append(s.scratch[:0], p...)
		s.encrypt.XORKeyStream(s.scratch, s.scratch)
		n, _ = s.file.Write(s.scratch) // the rest overflows
		s.written += n
	}
	s.overflow = append(s.overflow, p[n:]...)
	return len(p), nil
}

func (s *spool) load() ([]byte, error) {
	if s.written == 0 {
		return s.overflow, nil
	}
	body := make([]byte, s.written, s.written+len(s.overflow))
	if _, err := s.file.ReadAt(body, 0); err != nil {
		return nil, err
	}
	s.keyStream().XORKeyStream(body, body)
	return append(body, s.overflow...), nil
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close() // it has been read
		_ = os.Remove(s.file.Name())
	}
}
