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
	"github.com/srgpd/srgpd/internal/pattern"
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
	Idempotent pattern.Set
	Attempts   int
	// Rule says which methods may be called.
	Rule pattern.Rule
	// PassCredentials has each caller bring its own credentials for the backend.
	PassCredentials bool
	// Aliases map other names to the backend's methods.
	Aliases map[string]string
	// Zone names the time zone of XML-RPC's dates.
	Zone string

	// Codec reads and converts calls, within the limits on requests.
	Codec *format.Codec
	// Secret keys the fingerprints.
	Secret []byte

	described describer
}

// Request is what a caller sent, and the rule that binds that caller.
type Request struct {
	Body []byte
	// Header is passed on to the backend.
	Header         call.Header
	Rule           pattern.Rule
	Now, NotBefore time.Time
}

// Prepare reads a call, and returns its record for the engine, with no client or
// Reference yet. An error is the caller's, and may quote the message.
func (e *Endpoint) Prepare(request Request) (call.Record, error) {
	sent := call.Payload{Format: format.Sniff(request.Body), Zone: e.Zone, Body: request.Body}
	c, err := e.read(sent)
	if err != nil {
		return call.Record{}, err
	}
	r := call.Record{
		Key: call.Key{Endpoint: e.Path},
		// It is taken before any alias, so that a change of those refuses no repeat.
		Fingerprint: fingerprint(e.Secret, c),
		Format:      sent.Format,
		State:       call.Queued,
		Accepted:    request.Now,
		Due:         request.Now,
		Request:     sent,
	}
	named := c.Method
	c.Method = cmp.Or(e.Aliases[named], named)
	r.Method = c.Method
	if err := cmp.Or(checkRule(e.Rule, "this endpoint's", named, c), checkRule(request.Rule, "this client's", named, c)); err != nil {
		return call.Record{}, err
	}

	if request.NotBefore.After(r.Due) {
		r.Due = request.NotBefore
	}
	r.Deadline = r.Due.Add(e.QueueTimeout)
	if runsOnly(c, e.Idempotent) {
		r.Resends = e.Attempts - 1
	}

	judged := !e.Rule.Open() || !request.Rule.Open() || r.Resends > 0
	ambiguous := judged && sent.Format == call.XMLRPC && !namesOneMethod(sent.Body, c)
	// Converting now refuses what the backend cannot take before anything is stored.
	if e.Backend != nil && (e.Backend.Format() != sent.Format || c.Method != named || ambiguous) {
		if r.Request, err = e.Codec.Encode(c, e.Backend.Format(), e.Zone); err != nil {
			return call.Record{}, fmt.Errorf("the call cannot be put into the backend's format: %w", format.WithSetting(err))
		}
	}
	r.Request.Header = request.Header
	return r, nil
}

func (e *Endpoint) read(sent call.Payload) (*xpc.Call, error) {
	message, err := e.Codec.Decode(sent)
	if err != nil {
		return nil, fmt.Errorf("the body is not valid %s: %w", format.Of(sent.Format).Name, format.WithSetting(err))
	}
	c, ok := message.(*xpc.Call)
	switch {
	case !ok:
		return nil, errors.New("the body is not a call: it names no method")
	case len(c.Method) > maxMethod:
		return nil, fmt.Errorf("the method's name is %d bytes; the limit is %d", len(c.Method), maxMethod)
	}
	return c, nil
}

// Repeats reports whether a body whose fingerprint differs from a stored call's
// is that call all the same, read in the zone that the endpoint had then.
func (e *Endpoint) Repeats(body []byte, first call.Record) bool {
	if first.Request.Zone == e.Zone {
		return false
	}
	c, err := e.read(call.Payload{Format: format.Sniff(body), Zone: first.Request.Zone, Body: body})
	return err == nil && fingerprint(e.Secret, c) == first.Fingerprint
}

// Seal returns a keyed hash of a backend's credentials.
func (e *Endpoint) Seal(credentials string) string {
	seal := fingerprint(e.Secret, &xpc.Call{Params: []xpc.Value{xpc.String(credentials)}})
	return string(seal[:])
}
