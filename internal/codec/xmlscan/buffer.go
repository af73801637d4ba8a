package xmlscan

import (
	"errors"
	"io"
	"slices"

	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// need reports whether n more bytes are there, reading them if it must.
// Offsets into buf, and slices of it, stay good.
func (s *Scanner) need(n int) bool {
	return s.pos+n <= len(s.buf) || s.fill(n)
}

func (s *Scanner) fill(n int) bool {
	const smallestRead = 4 << 10
	const maxEmptyReads = 100
	emptyReads := 0
	for s.pos+n > len(s.buf) && s.source != nil {
		if cap(s.buf)-len(s.buf) < smallestRead {
			s.buf = slices.Grow(s.buf, max(4*smallestRead, len(s.buf)))
		}
		read, err := s.source.Read(s.buf[len(s.buf):cap(s.buf)])
		s.buf = s.buf[:len(s.buf)+read]
		if read > 0 {
			emptyReads = 0
		} else {
			emptyReads++
		}
		if emptyReads == maxEmptyReads && err == nil {
			err = io.ErrNoProgress
		}
		if err != nil {
			s.source = nil
			if !errors.Is(err, io.EOF) {
				s.readErr = err
			}
		}
	}
	return s.pos+n <= len(s.buf)
}

// discard drops the input that has been read, once that frees half of the buffer.
func (s *Scanner) discard() {
	if s.source != nil && s.pos > cap(s.buf)/2 {
		s.origin = s.origin.After(s.buf[:s.pos])
		s.buf = s.buf[:copy(s.buf, s.buf[s.pos:])]
		s.pos = 0
	}
}

// at reports whether the input continues with text.
func (s *Scanner) at(text string) bool {
	return s.need(len(text)) && string(s.buf[s.pos:s.pos+len(text)]) == text
}

// skip is at, and also steps over the text.
func (s *Scanner) skip(text string) bool {
	if !s.at(text) {
		return false
	}
	s.pos += len(text)
	return true
}

// skipByte is skip for one byte.
func (s *Scanner) skipByte(c byte) bool {
	if !s.need(1) || s.buf[s.pos] != c {
		return false
	}
	s.pos++
	return true
}

// skipClass steps over the bytes of a class, as far as they are buffered.
func (s *Scanner) skipClass(class uint8) {
	buf := s.buf
	i := s.pos
	for i < len(buf) && classes[buf[i]]&class != 0 {
		i++
	}
	s.pos = i
}

// skipSpace reports whether there was any white space to step over.
func (s *Scanner) skipSpace() bool {
	from := s.pos
	for s.need(1) && xsd.IsSpace(s.buf[s.pos]) {
		s.pos++
	}
	return s.pos > from
}
