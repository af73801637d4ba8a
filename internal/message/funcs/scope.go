package funcs

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/xpc"
)

// Scope is what a function can learn of its call from its context.
type Scope struct {
	Client, Reference string
	// Session is nil if the caller sent no Token.
	Session  *Session
	Progress func(text string)
	// Stop ends the function's context, and the function's answer still counts.
	Stop <-chan struct{}
}

type scopeKey struct{}

// ScopeOf returns an empty scope outside a call, so a function can be tested alone.
func ScopeOf(ctx context.Context) *Scope {
	if scope, ok := ctx.Value(scopeKey{}).(*Scope); ok {
		return scope
	}
	return &Scope{Progress: func(string) {}}
}

// ErrNoSession says that a call has no session to store a value in.
var ErrNoSession = errors.New("the call has no session: its caller must send Token: new")

// Session is one call's view of its session. A nil one is empty.
type Session struct {
	mu              sync.Mutex
	values, changes map[string]string
}

// NewSession starts from a session's values as they are stored.
func NewSession(values map[string]string) *Session {
	return &Session{values: values, changes: map[string]string{}}
}

// Get reads a value into target, and reports whether there was one.
func (s *Session) Get(name string, target any) (found bool, err error) {
	if s == nil {
		return false, nil
	}
	s.mu.Lock()
	stored := s.values[name]
	s.mu.Unlock()
	if stored == "" {
		return false, nil
	}
	message, _ := xpc.DecodeJSON([]byte(stored))
	response, ok := message.(*xpc.Response)
	if !ok {
		return false, errors.New("the session's value cannot be read")
	}
	return true, xpc.Unmarshal(response.Value, target)
}

// Set stores a value, or deletes one if it is nil.
func (s *Session) Set(name string, value any) error {
	if s == nil {
		return ErrNoSession
	}
	var stored []byte
	if value != nil {
		v, err := xpc.Marshal(value)
		if err == nil {
			stored, err = xpc.EncodeJSON(&xpc.Response{Value: v})
		}
		if err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	values, err := call.Merge(s.values, map[string]string{name: string(stored)})
	if err == nil {
		s.values = values
		s.changes[name] = string(stored)
	}
	return err
}

// Changes returns what Set has done.
func (s *Session) Changes() map[string]string {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.changes)
}

// SessionView is as much of a [Session] as a function may use. Packages
// srgp/server and srgp/worker export it, so it may not change.
type SessionView struct{ values *Session }

// SessionOf returns the session of the call that ctx belongs to.
func SessionOf(ctx context.Context) SessionView { return SessionView{ScopeOf(ctx).Session} }

// Get stores a value in what target points to, and reports whether there was one.
func (s SessionView) Get(name string, target any) (found bool, err error) {
	return s.values.Get(name, target)
}

// Set keeps a value, as xpc.Marshal converts it. Nil deletes it.
func (s SessionView) Set(name string, value any) error { return s.values.Set(name, value) }
