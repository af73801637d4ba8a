package xmlscan

import (
	"bytes"
	"errors"
)

var errDoctype = errors.New("a DOCTYPE is not allowed")

// skipMisc steps over what may stand outside the root.
func (s *Scanner) skipMisc() error {
	s.skipSpace()
	for s.at("<!") || s.at("<?") {
		if err := s.skipRemark(); err != nil {
			return err
		}
		s.skipSpace()
	}
	return nil
}

// skipRemark steps over a comment or a processing instruction, and refuses
// anything else that starts as they do.
func (s *Scanner) skipRemark() error {
	from := s.pos
	switch {
	case s.skip("<!--"):
		if s.mode == Tolerant {
			return s.skipThrough("-->")
		}
		if err := s.skipThrough("--"); err != nil {
			return err
		}
		if !s.skip(">") {
			return s.expected(`">" after "--" in a comment`)
		}
		return nil
	case s.skip("<?"):
		if !s.skipName() {
			return s.expected(`a name after "<?"`)
		}
		if bytes.EqualFold(s.buf[from:s.pos], []byte("<?xml")) {
			return s.errorf(from, "an XML declaration must come first, and only once")
		}
		if !s.at("?>") && !s.skipSpace() {
			return s.expected(`"?>"`)
		}
		return s.skipThrough("?>")
	case !s.need(len("<!DOCTYPE")):
		return s.endedEarly()
	case bytes.EqualFold(s.buf[from:from+len("<!DOCTYPE")], []byte("<!DOCTYPE")):
		return s.errorAt(from, errDoctype)
	}
	return s.expected("an element or a comment")
}

func (s *Scanner) skipThrough(end string) error {
	for !s.skip(end) {
		if !s.need(1) {
			return s.endedEarly()
		}
		if err := s.char(); err != nil {
			return err
		}
	}
	return nil
}
