package funcs

import (
	"context"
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
