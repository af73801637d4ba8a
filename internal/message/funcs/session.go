package funcs

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/xpc"
)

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
	stored, err := encodeSessionValue(value)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	values, err := call.Merge(s.values, map[string]string{name: stored})
	if err != nil {
		return err
	}
	s.values = values
	s.changes[name] = stored
	return nil
}

// encodeSessionValue returns a value as it is stored: a response in JSON, or "" for nil.
func encodeSessionValue(value any) (string, error) {
	if value == nil {
		return "", nil
	}
	v, err := xpc.Marshal(value)
	if err != nil {
		return "", err
	}
	stored, err := xpc.EncodeJSON(&xpc.Response{Value: v})
	return string(stored), err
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
