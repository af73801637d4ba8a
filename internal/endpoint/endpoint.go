// Package endpoint stands between messages and records. It turns what a caller
// sent into a call for the engine, by the endpoint's rules, and a finished call
// into what the caller is sent.
package endpoint

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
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
	// Style is how values are put into XML-RPC, and Repair whether XML-RPC's
	// answers are made fit for strict parsers.
	call.Style
	Repair bool
	// Operation is the dialect's, and may be nil.
	Operation func(*xpc.Call) (name string, ok bool)
	// Safeguards are tried in order.
	Safeguards []Safeguard

	// Codec reads and converts calls, within the limits on requests.
	Codec *format.Codec
	// Secret keys the fingerprints.
	Secret []byte

	described describer
	hashers   sync.Pool
}

// Request is what a caller sent, and the rule that binds that caller.
type Request struct {
	Body []byte
	// Reference and Session are empty if the caller gave none.
	Reference, Session string
	// Cookie is passed on for an XML-RPC caller that has no session.
	Cookie string
	// Header is passed on to the backend.
	Header         call.Header
	Rule           pattern.Rule
	Now, NotBefore time.Time
}

// Prepare reads a call, and returns its record for the engine, with no client
// yet. An error is the caller's, and may quote the message.
func (e *Endpoint) Prepare(request Request) (p Prepared, err error) {
	sent := call.Payload{Format: format.Sniff(request.Body), Style: e.Style, Body: request.Body}
	c, err := e.read(sent)
	if err != nil {
		return p, err
	}
	// The fingerprint is taken before any alias, so that a change of those refuses no repeat.
	p.Record = call.Record{
		Key: call.Key{Endpoint: e.Path, Reference: request.Reference}, Fingerprint: e.fingerprint(c),
		Format: sent.Format, Repair: e.Repair, Session: request.Session,
		State: call.Queued, Accepted: request.Now, Due: request.Now, Request: sent,
	}
	named := c.Method
	c.Method = cmp.Or(e.Aliases[named], named)
	p.Method = c.Method
	if err := cmp.Or(e.checkRule(e.Rule, "this endpoint's", named, c), e.checkRule(request.Rule, "this client's", named, c)); err != nil {
		return p, err
	}

	if request.NotBefore.After(p.Due) {
		p.Due = request.NotBefore
	}
	p.Deadline = p.Due.Add(e.QueueTimeout)
	if e.isIdempotent(c) {
		p.MaxResends = e.Attempts - 1
	}

	judged := !e.Rule.Open() || !request.Rule.Open()
	ambiguous := judged && sent.Format == call.XMLRPC && !e.namesOneMethod(sent.Body, c)
	// Converting now refuses what the backend cannot take before anything is stored.
	if e.Backend != nil && (e.Backend.Format() != sent.Format || c.Method != named || ambiguous) {
		p.Request, err = e.convert(c, sent)
		if err != nil {
			return p, fmt.Errorf("the call cannot be put into the backend's format: %w", format.WithSetting(err))
		}
	}
	if sent.Format == call.XMLRPC && request.Session == "" {
		request.Header = request.Header.With("Cookie", request.Cookie)
	}
	p.Request.Header = request.Header
	if p.Reference == "" && len(e.Safeguards) > 0 {
		err = e.safeguard(&p, c, named, request)
	}
	return p, err
}

// convert leaves the values of a call that is XML-RPC already as its caller wrote them.
func (e *Endpoint) convert(c *xpc.Call, sent call.Payload) (call.Payload, error) {
	if sent.Format != call.XMLRPC || e.Backend.Format() != call.XMLRPC {
		return e.Codec.Encode(c, e.Backend.Format(), e.Style)
	}
	message, err := format.Rewriting().Decode(sent)
	if err != nil {
		return sent, err
	}
	return e.Codec.Encode(&xpc.Call{Method: c.Method, Params: message.(*xpc.Call).Params}, call.XMLRPC, call.Style{Zone: e.Zone})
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
	c, err := e.read(call.Payload{Format: format.Sniff(body), Style: first.Request.Style, Body: body})
	return err == nil && e.fingerprint(c) == first.Fingerprint
}

// Seal returns a keyed hash of a backend's credentials.
func (e *Endpoint) Seal(credentials string) string {
	seal := e.fingerprint(&xpc.Call{Params: []xpc.Value{xpc.String(credentials)}})
	return string(seal[:])
}
