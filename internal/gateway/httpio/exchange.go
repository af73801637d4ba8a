// Package httpio reads one HTTP request and writes its answer, within the gateway's
// limits on size and pace. The gateway's routes, an operator's and the proxies share it.
package httpio

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/srgp/live"
)

// Limits bound what a caller may make the gateway hold.
type Limits struct {
	// MaxRequest bounds a body, before and after decompression.
	MaxRequest units.Size
	// Stall is how long a body may make next to no progress, in either direction.
	Stall time.Duration
	// MaxValues bounds the values in a call, unless it is 0.
	MaxValues int
}

// Exchange is one request and its answer.
type Exchange struct {
	Limits
	W http.ResponseWriter
	R *http.Request
	// Room holds the request's messages. It may be nil.
	Room *memory.Room
	// Caller is the zero value until the request has been identified.
	Caller access.Caller
	// Synchronous says that the caller seems to be one that knows nothing of the gateway, as format.Traits
	// has it. Such a client shows only a status, and reads it only once it has sent its whole body.
	Synchronous bool
}

// Context is the request's, for whatever reads a stored call into its Room.
func (x *Exchange) Context() context.Context {
	if x.Room == nil {
		return x.R.Context()
	}
	return x.Room.Context()
}

// Refusal is an answer that is only a status and its cause. Handlers return it as their error.
type Refusal = live.Error

// Refusef makes a [Refusal].
func Refusef(status int, format string, args ...any) error {
	return &Refusal{Status: status, Text: fmt.Sprintf(format, args...)}
}

// BadRequest is a [Refusal] with the status 400.
func BadRequest(cause error) error { return Refusef(http.StatusBadRequest, "%v", cause) }

// Verb is how a path answers one of HTTP's methods.
type Verb struct {
	name   string
	handle func() error
}

// On makes a [Verb].
func On(name string, handle func() error) Verb { return Verb{name, handle} }

// ByVerb runs the handler for the request's verb, or refuses with 405.
func (x *Exchange) ByVerb(verbs ...Verb) error {
	for _, verb := range verbs {
		if verb.name == x.R.Method {
			return verb.handle()
		}
	}
	var names []string
	for _, verb := range verbs {
		names = append(names, verb.name)
	}
	allowed := strings.Join(names, ", ")
	x.W.Header().Set("Allow", allowed)
	return Refusef(http.StatusMethodNotAllowed, "%s is not a verb here: those are %s", excerpt.Quote(x.R.Method), allowed)
}

// ReadOnly is [Exchange.ByVerb] for GET and HEAD.
func (x *Exchange) ReadOnly(handle func() error) error {
	return x.ByVerb(On(http.MethodGet, handle), On(http.MethodHead, handle))
}
