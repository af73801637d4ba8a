package jsonscan

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
)

// Skim steps over a value, and returns it as it was written. It checks the syntax, and builds nothing.
func (s *Scanner) Skim() ([]byte, error) {
	s.Peek()
	from := s.Pos
	err := s.skim(valuepath.CeilingDepth)
	return s.Data[from:s.Pos], err
}

func (s *Scanner) skim(levelsLeft int) error {
	opening := s.Peek()
	switch {
	case opening == '"':
		return s.skimString()
	case opening != '[' && opening != '{':
		return s.skimWord()
	case levelsLeft == 0:
		return s.ErrorAt(s.Pos, fmt.Errorf("%w: the most is %d levels", valuepath.ErrTooDeep, valuepath.CeilingDepth))
	case opening == '[':
		return s.List('[', ']', func() error { return s.skim(levelsLeft - 1) })
	}
	return s.List('{', '}', func() error {
		if err := s.skimString(); err != nil {
			return err
		}
		if !s.Accept(':') {
			return s.Expected(`":"`)
		}
		return s.skim(levelsLeft - 1)
	})
}

func (s *Scanner) skimWord() error {
	if s.Skip("null") || s.Skip("true") || s.Skip("false") || s.NotFinite() != "" {
		return nil
	}
	_, _, err := s.Number()
	return err
}

// NotFinite steps over one of the words that Python writes for a float which JSON cannot
// carry, and returns it. It returns "" at anything else, and unless the scanner is Tolerant.
func (s *Scanner) NotFinite() string {
	for _, word := range [...]string{"NaN", "Infinity", "-Infinity"} {
		if s.Tolerant && s.Skip(word) {
			return word
		}
	}
	return ""
}

// skimString passes half a surrogate pair, which JSON's grammar allows, and bytes that are not UTF-8.
func (s *Scanner) skimString() error {
	if !s.Accept('"') {
		return s.Expected("a string in double quotes")
	}
	for s.skipPlain() {
		switch c := s.Data[s.Pos]; {
		case c == '"':
			s.Pos++
			return nil
		case c == '\\':
			if _, isCodeUnit := s.codeUnit(); isCodeUnit {
				continue
			}
			if _, err := s.escape(); err != nil {
				return err
			}
		case c < ' ' && !s.Tolerant:
			return s.errUnescaped(c)
		default:
			s.Pos++
		}
	}
	return s.Expected("a closing quote")
}

func (s *Scanner) errUnescaped(c byte) error {
	return s.ErrorAt(s.Pos, fmt.Errorf("the character %U must be escaped in a string", c))
}

// End returns an error if anything but white space is left.
func (s *Scanner) End() error {
	s.Peek()
	if s.Pos < len(s.Data) {
		return s.Expected("nothing after the message")
	}
	return nil
}
