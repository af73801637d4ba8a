package engine

import (
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/core/call"
)

const maxProgress = 200

// setProgress keeps one short line, which is safe in a header and on a terminal.
func (e *Engine) setProgress(s *slot, text string) {
	text = strings.ToValidUTF8(text[:min(len(text), maxProgress)], "")
	s.progress.Store(new(strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsGraphic(r) }), " ")))
	key := s.key.Load()
	if key != nil && e.progressed != nil {
		e.progressed(*key)
	}
	if key != nil && e.cluster != nil && !s.relaying.Load() {
		go e.relay(*key, s) // which ends with the engine
	}
}

// publish lets Progress and Cancel find a stored call's slot, until the result is called.
func (e *Engine) publish(key call.Key, s *slot) (withdraw func()) {
	s.key.Store(&key)
	e.slots.Store(key, s)
	return func() { e.slots.CompareAndDelete(key, s) }
}

// Progress returns what a running call last said of itself.
func (e *Engine) Progress(key call.Key) string {
	if s, ok := e.slots.Load(key); ok {
		if text := s.(*slot).progress.Load(); text != nil {
			return *text
		}
	}
	heard, _ := e.heard.Load(key)
	text, _ := heard.(string)
	return text
}
