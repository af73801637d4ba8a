package engine

import (
	"strings"
	"sync"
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

// runningCalls has the slots of the stored calls that this node is sending, for Progress and Cancel to find.
type runningCalls struct {
	mu    sync.Mutex
	slots map[call.Key]*slot
}

func (c *runningCalls) add(key call.Key, s *slot) {
	s.key.Store(&key)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.slots[key] = s
}

func (c *runningCalls) remove(s *slot) {
	key := *s.key.Load()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.slots[key] == s { // or else a later attempt has begun
		delete(c.slots, key)
	}
}

// slotOf returns nil unless this node is running the call.
func (c *runningCalls) slotOf(key call.Key) *slot {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.slots[key]
}

// Progress returns what a running call last said of itself.
func (e *Engine) Progress(key call.Key) string {
	if s := e.running.slotOf(key); s != nil {
		if text := s.progress.Load(); text != nil {
			return *text
		}
	}
	remote, _ := e.remoteProgress.Load(key)
	text, _ := remote.(string)
	return text
}
