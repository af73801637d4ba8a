package worker

import (
	"context"

	"github.com/srgpd/srgpd/internal/message/funcs"
)

// Reference returns the Reference of the call that ctx belongs to, or "" if its
// caller gave none.
func Reference(ctx context.Context) string { return funcs.ScopeOf(ctx).Reference }

// Client returns the name that the gateway knows the call's client by.
func Client(ctx context.Context) string { return funcs.ScopeOf(ctx).Client }

// Progress says in a few words how far the call has come. It never blocks.
func Progress(ctx context.Context, text string) { funcs.ScopeOf(ctx).Progress(text) }

// Session is the state that a caller's Token leads to, with the methods Get and
// Set. It is the same type as server.Session.
type Session = funcs.SessionView

// SessionOf returns the call's session. If the caller sent no Token, it is empty
// and takes no values.
func SessionOf(ctx context.Context) Session { return funcs.SessionOf(ctx) }
