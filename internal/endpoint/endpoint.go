// Package endpoint stands between messages and records. It turns what a caller
// sent into a call for the engine, by the endpoint's rules, and a finished call
// into what the caller is sent.
package endpoint

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/xpc"
)

// maxMethod bounds a name that is kept in every record and log line.
const maxMethod = 255

// Endpoint is a path's backend and rules. It must not be copied.
type Endpoint struct {
	Path string
	// MovedTo is where new calls should go instead. Backend may then be nil.
	MovedTo string
	Backend backend.Backend
	// Wait is how long a POST waits unless its caller says otherwise.
	Wait time.Duration
	// QueueTimeout is how long after it is due a call may still be started.
	QueueTimeout time.Duration
	// Idempotent methods are sent up to Attempts times when answers are lost.
	Idempotent Methods
	Attempts   int
	// Aliases map other names to the backend's methods.
	Aliases map[string]string
	// Zone names the time zone of XML-RPC's dates.
	Zone string

	Codec *format.Codec
	// Secret keys the fingerprints.
	Secret []byte

	described describer
}

// Prepare reads a call, and returns its record for the engine, with no client or
// Reference yet. An error is the caller's, and may quote the message.
func (e *Endpoint) Prepare(body []byte, now, notBefore time.Time) (call.Record, error) {
	sent := call.Payload{Format: format.Sniff(body), Zone: e.Zone, Body: body}
	message, err := e.Codec.Decode(sent)
	if err != nil {
		return call.Record{}, fmt.Errorf("the body is not valid %s: %w", format.Of(sent.Format).Name, format.WithSetting(err))
	}
	c, ok := message.(*xpc.Call)
	switch {
	case !ok:
		return call.Record{}, errors.New("the body is not a call: it names no method")
	case len(c.Method) > maxMethod:
		return call.Record{}, fmt.Errorf("the method's name is %d bytes; the limit is %d", len(c.Method), maxMethod)
	}

	named := c.Method
	c.Method = cmp.Or(e.Aliases[named], named)
	r := call.Record{
		Key:         call.Key{Endpoint: e.Path},
		Method:      c.Method,
		Fingerprint: fingerprint(e.Secret, c),
		Format:      sent.Format,
		State:       call.Queued,
		Accepted:    now,
		Due:         now,
		Request:     sent,
	}
	if notBefore.After(now) {
		r.Due = notBefore
	}
	r.Deadline = r.Due.Add(e.QueueTimeout)
	if e.Idempotent.MatchAll(c) {
		r.Resends = e.Attempts - 1
	}
	// Converting now refuses what the backend cannot take before anything is stored.
	if e.Backend != nil && (e.Backend.Format() != sent.Format || c.Method != named) {
		if r.Request, err = e.Codec.Encode(c, e.Backend.Format(), e.Zone); err != nil {
			return call.Record{}, fmt.Errorf("the call cannot be put into the backend's format: %w", err)
		}
	}
	return r, nil
}
