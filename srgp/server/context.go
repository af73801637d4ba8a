package server

import (
	"context"

	"github.com/srgpd/srgpd/internal/message/funcs"
)

// Reference returns the Reference of the call that ctx belongs to, or "" if its
// caller gave none.
func Reference(ctx context.Context) string { return funcs.ScopeOf(ctx).Reference }

// Client returns the name that [Config.Authenticate] gave the call's client.
func Client(ctx context.Context) string { return funcs.ScopeOf(ctx).Client }

// Progress says in a few words how far the call has come. Callers who poll see
// the latest. It is cheap, and never blocks.
func Progress(ctx context.Context, text string) { funcs.ScopeOf(ctx).Progress(text) }

// Session is the state that a caller's Token leads to. It holds up to 64 KiB,
// survives restarts, and ends after 30 minutes without a request.
//
// A call sees the session as it was when the call started, with its own changes.
// Those are stored, name by name, just before its answer is.
//
//	Get(name string, target any) (found bool, err error) // stores a value in what target points to
//	Set(name string, value any) error                    // keeps a value, as xpc.Marshal converts it; nil deletes it
type Session = funcs.SessionView

// SessionOf returns the call's session. If the caller sent no Token, it is empty
// and takes no values.
func SessionOf(ctx context.Context) Session { return funcs.SessionOf(ctx) }
