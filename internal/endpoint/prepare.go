package endpoint

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// maxMethod bounds a name that is kept in every record and log line.
const maxMethod = 255

// Request is what a caller sent, and the rule that binds that caller.
type Request struct {
	Body        []byte
	ContentType string
	// Method is set if the request names it apart from Body, which then has only the parameters.
	Method string
	// Reference, Session and OrderKey are empty if the caller gave none.
	Reference, Session, OrderKey string
	// Passed is all that might go on to the backend, and Trace the caller's trace context.
	Passed         Passed
	Trace          call.Header
	Rule           pattern.Rule
	Now, NotBefore time.Time
	// InBatch is true of a member of a batch.
	InBatch bool
	// Describer may be nil. Only a method's params list then names its parameters.
	Describer Describer
}

// Prepared is a call for the engine.
type Prepared struct {
	call.Record
	// ID is the caller's name for this request, if its format has those.
	ID []byte
	// Notification is true if the caller wants no answer.
	Notification bool
	// Comparison is nil unless the call is to be sent to a second backend as well.
	Comparison *Comparison
	// Parts are the calls that a multicall carries.
	Parts []Part
	// Passed is as much of the request's as goes on to the backend.
	Passed Passed
	// DroppedQuery says that the caller expects its query string to go on, and that it does not.
	DroppedQuery bool

	// Supersedes reports whether a final call has given up the Reference.
	Supersedes func(*call.Record) bool
	// Guard is set if a guard made the Reference.
	Guard *Guarded
}

// Prepare reads a call, and returns its record for the engine, with no client
// yet. An error is the caller's, and may quote the message.
// With one, only the Format, the ID, Notification and what usage counts can be relied on.
func (e *Endpoint) Prepare(request Request) (*Prepared, error) {
	prepared := new(Prepared) // which is on the caller's stack, as long as this function is inlined
	return prepared, e.readAndPrepare(prepared, request)
}

func (e *Endpoint) readAndPrepare(prepared *Prepared, request Request) error {
	sent := payloadOf(request, e.style)
	message, err := e.read(sent, request.Method)
	if err == nil {
		err = e.prepare(prepared, request, sent, message)
		prepared.Parts = e.identify(&prepared.Record, message.Call(), request)
	}
	prepared.Format = sent.Format
	prepared.ID = message.ID
	prepared.Notification = message.Notification
	return err
}

// Style is how the endpoint's messages are read and written.
func (e *Endpoint) Style() call.Style { return e.style }

func payloadOf(request Request, style call.Style) call.Payload {
	if request.Method != "" {
		return call.Payload{Format: format.Own, Style: style, Body: request.Body}
	}
	sniff := format.Sniff
	if request.InBatch {
		sniff = format.SniffMember
	}
	f := sniff(request.Body)
	return call.Payload{Format: f, Style: style, Charset: format.CharsetOf(f, request.ContentType), Body: request.Body}
}

func (e *Endpoint) prepare(prepared *Prepared, request Request, sent call.Payload, message format.Envelope) error {
	// This comes before any alias or parameter's name is resolved, so that a change of those refuses no repeat.
	fingerprint := e.fingerprint(message)

	c := message.Call()
	calledAs := c.Method
	c.Method = e.unalias(calledAs)
	passed := e.passedOn(request, sent.Format)
	namer, passedToNamer := e.namerOf(message, calledAs, passed)
	names, err := namer.fillInParams(message, calledAs, request.Describer, passedToNamer)
	if err != nil {
		return err
	}
	policy := e.policyFor(c, calledAs, request.Rule)
	if err := policy.check(e.rule, "this endpoint's"); err != nil {
		return err
	}
	if err := policy.check(request.Rule, "this client's"); err != nil {
		return err
	}
	if message.Named != nil && names.list == nil && policy.readsParams() {
		return errUnnamed(c.Method)
	}

	if policy.unclear && len(e.others) > 0 {
		return errUnroutable
	}
	backend, writer := e.chooseBackend(policy)

	// Converting now refuses what the backend cannot take before anything is stored.
	outgoing, err := writer.outgoing(message, names, sent, calledAs, request)
	if err != nil {
		return err
	}
	outgoing.Header = passed.Header() + request.Trace

	due := request.Now
	if request.NotBefore.After(due) {
		due = request.NotBefore
	}
	*prepared = Prepared{
		Passed:       passed,
		DroppedQuery: format.Of(sent.Format).Synchronous && passed.Query != request.Passed.Query,
		Supersedes:   (*call.Record).MayTryAgain,
		Record: call.Record{
			Key:          call.Key{Endpoint: e.Path, Reference: request.Reference},
			Method:       c.Method,
			Fingerprint:  fingerprint,
			User:         e.User(passed.Authorization),
			Destination:  call.Destination{Backend: backend},
			Repair:       e.Repair,
			Session:      request.Session,
			State:        call.Queued,
			MaxResends:   policy.maxResends,
			Accepted:     request.Now,
			Due:          due,
			Deadline:     due.Add(cmp.Or(policy.queueTimeout, e.QueueTimeout)),
			Order:        call.Order{OrderKey: request.OrderKey},
			Class:        policy.class,
			Timeout:      policy.timeout,
			QueueTimeout: policy.queueTimeout,
			Retention:    policy.retention,
			Request:      outgoing,
			Verification: call.Verification{Window: policy.verify.Window(), Quiet: policy.verify.Quiet},
		},
	}
	prepared.Comparison = e.comparisonFor(policy, &prepared.Record, request, sent)
	if request.OrderKey == "" && e.hasOrderBy {
		prepared.OrderKey, err = e.orderKeyOf(policy, prepared)
		if err != nil {
			return err
		}
	}
	if request.Reference == "" && e.hasGuards {
		err = e.applyGuard(prepared, policy, request, sent, e.contentOf(message, names, calledAs, fingerprint))
	}
	return err
}

// passedOn leaves cookies and the query string to callers that know nothing of the gateway.
func (e *Endpoint) passedOn(request Request, f call.Format) Passed {
	passed := request.Passed
	synchronous := format.Of(f).Synchronous
	if !synchronous || request.Session != "" {
		passed.Cookie = ""
	}
	sameProtocol := e.backend == nil || format.Alike(e.backend.Format(), f)
	if !synchronous || !sameProtocol || !e.PassesQuery(request.Rule) {
		passed.Query = ""
	}
	return passed
}

// outgoing returns a call as the backend is to be sent it.
func (e *Endpoint) outgoing(
	message format.Envelope, names paramNames, sent call.Payload, calledAs string, request Request,
) (call.Payload, error) {
	outgoing := sent
	if e.needsRewriting(sent, message.Call(), calledAs, request) {
		rewritten, err := e.rewrite(message, names, sent)
		if err != nil {
			return sent, &MessageError{"the call cannot be put into the backend's format", format.WithSetting(err)}
		}
		outgoing = rewritten
		if sent.Charset != "" && outgoing.Format == sent.Format {
			outgoing.Charset = format.WrittenCharset // this backend may need to be told
		}
	}
	if size := units.Size(len(outgoing.Body)); e.MaxRequest > 0 && size > e.MaxRequest {
		return sent, &TooLargeError{size, e.MaxRequest}
	}
	return outgoing, nil
}

// decode takes the request's Method.
func (e *Endpoint) decode(sent call.Payload, method string) (format.Envelope, error) {
	if method != "" {
		return e.codec.ReadParams(method, sent.Body)
	}
	message, err := e.codec.Read(sent)
	if err != nil && (e.backend == nil || format.Alike(e.backend.Format(), sent.Format)) {
		// A scalar that we cannot read may be one that the backend can.
		return e.codec.Relaying().Read(sent)
	}
	return message, err
}

func (e *Endpoint) read(sent call.Payload, method string) (format.Envelope, error) {
	message, err := e.decode(sent, method)
	switch c := message.Call(); {
	case err != nil:
		return message, &MessageError{"the body is not valid " + format.Of(sent.Format).Name, format.WithSetting(err)}
	case c == nil:
		return message, invalidRequest(errors.New("the body is not a call: it names no method"))
	case len(c.Method) > maxMethod:
		return message, invalidRequest(fmt.Errorf("the method's name is %d bytes; the limit is %d", len(c.Method), maxMethod))
	}
	return message, nil
}

func invalidRequest(err error) error {
	return &format.CodedError{Code: format.InvalidRequest, Err: err}
}

// needsRewriting reports whether a call cannot go to the backend as it came.
func (e *Endpoint) needsRewriting(sent call.Payload, c *xpc.Call, calledAs string, request Request) bool {
	switch {
	case e.backend == nil:
		return false
	case e.backend.Format() != sent.Format, c.Method != calledAs, format.Of(sent.Format).RequestIDs, request.Method != "":
		return true
	case e.rule.Open() && request.Rule.Open():
		return false
	}
	// A rule has judged the call as we read it, so the backend must not read it otherwise.
	methodTellsAll := c.Method != multicall.Method && e.dialect.Operation == nil
	return format.Ambiguous(sent, methodTellsAll)
}

// rewrite puts a call into the backend's format. If it is in that already, its
// values stay as its caller wrote them, where the format allows.
func (e *Endpoint) rewrite(message format.Envelope, names paramNames, sent call.Payload) (call.Payload, error) {
	to := e.backend.Format()
	if !format.Alike(sent.Format, to) || !format.Of(to).Verbatim {
		return e.write(message, names, e.style)
	}
	verbatim, err := format.Rewriting().Read(sent)
	if err != nil {
		return sent, err
	}
	verbatim.Call().Method = message.Call().Method
	return e.write(verbatim, names, format.Unspelt(e.style))
}

// Repeats reports whether a request whose fingerprint differs from a stored call's is that
// call all the same: with its parameters given the other way, by name or by position, or else read as
// it was then, in the endpoint's zone and dialect of that time or without its charset.
func (e *Endpoint) Repeats(request Request, first call.Record) bool {
	if reshaped, ok := e.reshape(request); ok && e.fingerprint(reshaped) == first.Fingerprint {
		return true
	}
	if request.Method != "" {
		return false // its format is read in only one way
	}
	sent := payloadOf(request, first.Request.Style)
	if first.Request.Style != e.style && e.fingerprintOf(sent) == first.Fingerprint {
		return true
	}
	if !format.NeedsCharset(sent) {
		return false
	}
	sent.Charset = ""
	return e.fingerprintOf(sent) == first.Fingerprint
}

// fingerprintOf returns the zero Fingerprint for what cannot be read.
func (e *Endpoint) fingerprintOf(sent call.Payload) call.Fingerprint {
	message, err := e.read(sent, "")
	if err != nil {
		return call.Fingerprint{}
	}
	return e.fingerprint(message)
}
