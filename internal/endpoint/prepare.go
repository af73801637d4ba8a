package endpoint

import (
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// maxMethod bounds a name that is kept in every record and log line.
const maxMethod = 255

// Request is what a caller sent, and the rule that binds that caller.
type Request struct {
	Body []byte
	// Reference and Session are empty if the caller gave none.
	Reference, Session string
	// Cookie is passed on for a caller that keeps its own, and has no session.
	Cookie string
	// Header is passed on to the backend.
	Header         call.Header
	Rule           pattern.Rule
	Now, NotBefore time.Time
}

// Prepared is a call for the engine.
type Prepared struct {
	call.Record
	// ID is the caller's name for this request, if its format has those.
	ID []byte
	// Supersedes is set if a guard made the Reference. It reports whether a final
	// call has given that Reference up.
	Supersedes func(call.Record) bool
}

// Prepare reads a call, and returns its record for the engine, with no client
// yet. An error is the caller's, and may quote the message.
func (e *Endpoint) Prepare(request Request) (Prepared, error) {
	sent := call.Payload{Format: format.Sniff(request.Body), Style: e.style, Body: request.Body}
	message, err := e.read(sent)
	if err != nil {
		return Prepared{}, err
	}
	// This comes before any alias is resolved, so that a change of those refuses no repeat.
	fingerprint := e.fingerprint(message)

	c := message.Call()
	calledAs := c.Method
	c.Method = e.unalias(calledAs)
	policy := e.policyFor(c, calledAs, request.Rule)
	if err := policy.check(e.rule, "this endpoint's"); err != nil {
		return Prepared{}, err
	}
	if err := policy.check(request.Rule, "this client's"); err != nil {
		return Prepared{}, err
	}

	// Converting now refuses what the backend cannot take before anything is stored.
	outgoing := sent
	if e.needsRewriting(sent, c, calledAs, request.Rule) {
		outgoing, err = e.rewrite(message, sent)
		if err != nil {
			return Prepared{}, fmt.Errorf("the call cannot be put into the backend's format: %w", format.WithSetting(err))
		}
	}
	outgoing.Header = request.Header
	if format.Of(sent.Format).Synchronous && request.Session == "" {
		outgoing.Header = outgoing.Header.With("Cookie", request.Cookie)
	}

	due := request.Now
	if request.NotBefore.After(due) {
		due = request.NotBefore
	}
	prepared := Prepared{ID: message.ID, Record: call.Record{
		Key:         call.Key{Endpoint: e.Path, Reference: request.Reference},
		Method:      c.Method,
		Fingerprint: fingerprint,
		Format:      sent.Format,
		Repair:      e.Repair,
		Session:     request.Session,
		State:       call.Queued,
		MaxResends:  policy.maxResends,
		Accepted:    request.Now,
		Due:         due,
		Deadline:    due.Add(policy.queueTimeout),
		Request:     outgoing,
	}}
	if request.Reference == "" && len(e.tables) > 0 {
		err = e.applyGuard(&prepared, policy)
	}
	return prepared, err
}

func (e *Endpoint) read(sent call.Payload) (format.Envelope, error) {
	message, err := e.codec.Read(sent)
	switch c := message.Call(); {
	case err != nil:
		return message, fmt.Errorf("the body is not valid %s: %w", format.Of(sent.Format).Name, format.WithSetting(err))
	case c == nil:
		return message, errors.New("the body is not a call: it names no method")
	case len(c.Method) > maxMethod:
		return message, fmt.Errorf("the method's name is %d bytes; the limit is %d", len(c.Method), maxMethod)
	}
	return message, nil
}

// needsRewriting reports whether a call cannot go to the backend as it came.
func (e *Endpoint) needsRewriting(sent call.Payload, c *xpc.Call, calledAs string, clientRule pattern.Rule) bool {
	switch {
	case e.backend == nil:
		return false
	case e.backend.Format() != sent.Format, c.Method != calledAs:
		return true
	case e.rule.Open() && clientRule.Open():
		return false
	}
	// A rule has judged the call as we read it, so the backend must not read it otherwise.
	return format.Ambiguous(sent, c.Method != multicall.Method && e.operation == nil)
}

// rewrite puts a call into the backend's format. If it is in that already, its
// values stay as its caller wrote them, where the format allows.
func (e *Endpoint) rewrite(message format.Envelope, sent call.Payload) (call.Payload, error) {
	to := e.backend.Format()
	if sent.Format != to || !format.Of(to).Verbatim {
		return e.codec.Write(message, to, e.style)
	}
	verbatim, err := format.Rewriting().Read(sent)
	if err != nil {
		return sent, err
	}
	verbatim.Call().Method = message.Call().Method
	return e.codec.Write(verbatim, to, call.Style{Zone: e.style.Zone})
}

// Repeats reports whether a body whose fingerprint differs from a stored call's
// is that call all the same, read in the zone that the endpoint had then.
func (e *Endpoint) Repeats(body []byte, first call.Record) bool {
	if first.Request.Zone == e.style.Zone {
		return false
	}
	message, err := e.read(call.Payload{Format: format.Sniff(body), Style: first.Request.Style, Body: body})
	return err == nil && e.fingerprint(message) == first.Fingerprint
}
