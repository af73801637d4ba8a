package engine

import (
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/core/call"
)

const maxProgress = 200

func (e *Engine) setProgress(s *slot, text string) {
	s.progress.Store(new(shortLine(text)))
	key := s.key.Load()
	if key == nil {
		return // nobody can ask about the call yet
	}
	e.announceProgress(*key)
	if e.cluster != nil && !s.sharingProgress.Load() {
		go e.shareProgress(*key, s) // which ends with the engine
	}
}

// shortLine makes a backend's words safe in a header and on a terminal.
func shortLine(text string) string {
	text = strings.ToValidUTF8(text[:min(len(text), maxProgress)], "")
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsGraphic(r) })
	return strings.Join(words, " ")
}

func (e *Engine) announceProgress(key call.Key) {
	if e.progressed != nil {
		e.progressed(key)
	}
}

// trackRunning lets Progress and Cancel find a stored call's slot, until the result is called.
func (e *Engine) trackRunning(key call.Key, s *slot) (untrack func()) {
	s.key.Store(&key)
	e.running.Store(key, s)
	return func() { e.running.CompareAndDelete(key, s) }
}

// slotOf returns nil unless this node is running the call.
func (e *Engine) slotOf(key call.Key) *slot {
	found, _ := e.running.Load(key)
	s, _ := found.(*slot)
	return s
}

// Progress returns what a running call last said of itself.
func (e *Engine) Progress(key call.Key) string {
	if s := e.slotOf(key); s != nil {
		if text := s.progress.Load(); text != nil {
			return *text
		}
	}
	remote, _ := e.remoteProgress.Load(key)
	text, _ := remote.(string)
	return text
}
