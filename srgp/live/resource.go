// Package live serves and follows resources by the LiveResource protocol: long
// polls, server-sent events, webhooks and WebSockets, singly or multiplexed.
//
// To serve, give a [Server] a way to find an [Object] or a [Collection] by its
// URI. [Var] and [Map] are ready-made ones, in memory. To follow, range over
// [Client.Watch].
//
// Nothing is queued for a watcher. It is only woken, and then reads what is
// current, so a slow one skips versions and costs no memory.
package live

import (
	"context"
	_ "embed"
	"encoding/json"
	"net/http"
)

// Resource is an [Object] or a [Collection].
type Resource interface {
	// Watch has wake called after anything may have changed, until stop is called.
	// wake returns at once.
	Watch(wake func()) (stop func())
}

// Object is a resource with one value.
type Object interface {
	Resource
	// Get returns [ErrNotFound] while the object does not exist.
	Get(ctx context.Context) (Value, error)
}

// Value is an object at one moment.
type Value struct {
	JSON json.RawMessage
	// Tag, if set, decides in place of JSON whether the value has changed.
	Tag string
	// Stale, if set, says why this may not be the latest value.
	Stale string
	// Header is added to the answer of a GET.
	Header http.Header
}

// Collection is a resource with items. Each is a JSON object whose "id", escaped
// and put after the collection's URI, leads to that item.
type Collection interface {
	Resource
	// List returns up to n items, from the page that an earlier List named, or from "".
	List(ctx context.Context, page string, n int) (Items, error)
	// Changes returns up to n items that have changed since a checkpoint, with
	// [Deleted] for those that are gone, or [ErrTooOld].
	Changes(ctx context.Context, checkpoint string, n int) (Items, error)
}

// Items is part of a collection.
type Items struct {
	JSON []json.RawMessage
	// Checkpoint is where Changes goes on from. It is one line, and does not end in "~".
	Checkpoint string
	// Next is List's next page, if any. More says that Changes has more already.
	Next string
	More bool
	// Stale, if set, says why these may not be the latest.
	Stale string
}

// Deleted returns what stands for an item that is gone.
func Deleted(id string) json.RawMessage {
	quoted, _ := json.Marshal(id) // a string always can be
	return json.RawMessage(`{"id":` + string(quoted) + `,"deleted":true}`)
}

// Error is an HTTP status and its cause. A server sends any other error as a
// bare 500, and a client returns one for a refusal.
type Error struct {
	Status int
	Text   string
}

func (e *Error) Error() string { return e.Text }

// Errors that resources return.
var (
	ErrNotFound error = &Error{http.StatusNotFound, "there is no such resource"}
	ErrTooOld   error = &Error{http.StatusNotFound, "the checkpoint is too old: get the collection again, and use its new links"}
)

//go:embed live.js
var script string

// JavaScript returns the source of an ES module that exports LiveResource, a
// client for browsers and Node. It has no dependencies.
func JavaScript() string { return script }
