// Package call defines a call's durable record, and the only changes that may be
// made to one. It does no I/O and reads no clock.
package call

import "time"

// Key names a call. A Reference means something only to the client that chose
// it, at the endpoint where it was used.
type Key struct {
	Client, Endpoint, Reference string
}

// Format is the way in which a message is written. Stores keep these numbers.
type Format uint8

// The formats.
const (
	XPC Format = iota + 1
	XMLRPC
	JSON
	JSONRPC
	JSONRPC1
)

// Style is how values are put into XML-RPC and JSON-RPC. It is kept with a message so that a
// change of configuration changes no answer.
type Style struct {
	// Zone names the time zone of dates that have none; empty is UTC.
	Zone string
	// Dialect has the spellings of package dialect.
	Dialect string
}

// Payload is a message as it was sent.
type Payload struct {
	Format Format
	Style
	// Charset is the label that came beside the body, if any.
	Charset string
	Header  Header
	Body    []byte
}

// Fingerprint tells a repeat of a call from another call with its Reference.
type Fingerprint [16]byte

// Record is all that is known of a call. It is about a kilobyte, so a call's usual path passes it by pointer.
type Record struct {
	Key
	Method      string
	Fingerprint Fingerprint
	// Format is the caller's, in which POLL answers.
	Format Format
	// Repair has an XML-RPC answer made fit for strict parsers.
	Repair bool
	// Session is the Token of the session in which the call runs, if any.
	Session string
	// User is who the caller is to the backend, if the credentials that it passed say so.
	User string
	// Operation and Account are what the call does and for whom, where the dialect finds
	// those in its parameters. They are for usage alone.
	Operation, Account string
	// CredentialsHash is a keyed hash of the backend's credentials, where those are
	// all that a caller has. Whoever asks about the call must bring the same ones.
	CredentialsHash string
	// ExtrasHash stands for the query and the headers that were passed on with the call. They may
	// choose what it acts on, such as a database, so a repeat must bring the same. "" allows any.
	ExtrasHash string
	// Destination is that of the call's next or last attempt, or if it is unknown or being verified, of its last lost one.
	// All but its Address goes when the request does.
	Destination
	// UpstreamReference is the call's Reference at a backend that keeps References.
	UpstreamReference string

	State State
	// Attempt counts the times that the call has become Running. An outcome must
	// name the current one, so a late report from an earlier one changes nothing.
	Attempt int
	// LostAttempts counts the attempts that may have run and gave no answer.
	LostAttempts int
	Loss         Loss
	// MaxResends is how many losses may be followed by another attempt. It is 0
	// unless the method is idempotent, or the call has an UpstreamReference.
	MaxResends int
	// Provisional is true while no caller has been told that the call is
	// accepted, so that it can still be withdrawn.
	Provisional bool
	// Unnamed is true while the Reference is one that the gateway made up and has
	// told nobody. Such a call is deleted once its caller has an answer.
	Unnamed bool
	// Internal marks a call of the gateway's own, such as a view's, which is not
	// logged or counted, and never needs an operator.
	Internal bool

	Order
	Class
	// Size is that of the request, while it is kept.
	Size int64
	// Timeout, QueueTimeout and Retention are the method's own, or 0.
	Timeout, QueueTimeout, Retention time.Duration
	// RetentionShift is how much longer that Retention is than the usual one, by which results are expired.
	RetentionShift time.Duration

	Accepted time.Time
	// Expected is when a paced call should start, as things stood when it was accepted.
	Expected time.Time
	// Due is the earliest start, and the call's place in its queue.
	Due time.Time
	// Deadline is the latest start.
	Deadline          time.Time
	Started, Finished time.Time
	// ExtraRetention is how much longer than usual the result is kept, for a callback
	// that has not been delivered.
	ExtraRetention time.Duration

	// Cause says why the call has no result, or why its last attempt failed.
	Cause string
	// Faulted says that the answer was a fault. It and
	// the fault's code outlast the result.
	Faulted   bool
	FaultCode int64
	// Status is the HTTP status with which the backend turned the call away, or sent
	// a fault, unless that was 200. RefusalBody came with the first, and is kept for a caller that expects it.
	Status      int
	RefusalBody string

	// Request is in the backend's format, and Result as the backend sent it.
	Request, Result Payload

	Verification Verification
	// Released says that a lookup or an operator has found that a lost call did not
	// run, and Settled that an operator has given it its answer.
	Released, Settled bool
	// Salvaged marks a call that was saved from a damaged store without its request, and so can never be sent.
	// It may lack its Fingerprint too.
	Salvaged bool
	// History has what the other fields no longer tell, oldest first. Most calls have none.
	History []Event

	Callback Callback
	// Actions are the latest that operators took, oldest first.
	Actions []Action

	// NewerFields are stored fields that only a newer srgpd can read. A store writes them back as they are.
	NewerFields string
}

// inquiryWindow is how long past its deadline a lost call may be asked after.
const inquiryWindow = 24 * time.Hour

// GiveUpAt is when a queued call is given up. A lost call whose backend keeps
// References outlasts its Deadline: it can no longer be started there, but its
// answer can still be fetched.
func (r *Record) GiveUpAt() time.Time {
	if r.AsksAgain() && !r.Verifying() {
		return r.Deadline.Add(inquiryWindow)
	}
	return r.Deadline
}

// Disposable reports whether a call is over, and nobody but its waiting caller can need it.
func (r *Record) Disposable() bool { return r.State.Final() && r.Unnamed }

// MayTryAgain reports whether a call's Reference is free for any other. That is so if it was
// released, or if the backend turned it away for its credentials or its pace (401, 407 or
// 429), which its caller is expected to mend.
func (r *Record) MayTryAgain() bool {
	return r.State == Undelivered && (r.Released || r.Status == 401 || r.Status == 407 || r.Status == 429)
}

// KeptFrom is when a result's retention begins.
func (r *Record) KeptFrom() time.Time { return r.Finished.Add(r.RetentionShift + r.ExtraRetention) }
