package call

import "time"

// Verdict is what is known of an attempt once it is over.
type Verdict uint8

// The verdicts. The zero value is the one that is always safe to claim.
const (
	// Lost may have run, and gave no answer.
	Lost Verdict = iota
	// Answered gave a response or a fault.
	Answered
	// Unreachable sent nothing. The call keeps its place in the queue.
	Unreachable
	// Deferred did not run, and the backend asked for it to be sent later.
	Deferred
	// Refused did not run, and sending it again would not help.
	Refused
)

// Outcome is how an attempt ended.
type Outcome struct {
	Verdict Verdict
	// Result is the answer. If one came but could not be kept, Result is empty
	// and Cause says why. With both, Cause says what the answer lacks. Its Header counts whatever the verdict.
	Result    Payload
	Faulted   bool
	FaultCode int64
	// Cause is shown to the caller and logged, so it holds no parameters.
	Cause string
	// Status is the reply's HTTP status, unless that is 200 or came with a response.
	// RefusalBody is as in [Record].
	Status      int
	RefusalBody string
	// Delay is the least time before the call is sent again, if it is. With Deferred,
	// a backend that sets it holds back all its calls for that long.
	Delay time.Duration
	// Conclusive is set by a backend that keeps References, when the verdict
	// covers every attempt under the UpstreamReference, and will not change.
	Conclusive bool
	// Address is as in [Record], if the attempt may have run.
	Address string
	// Alone says of a Deferred call that the backend can take others.
	Alone bool
	// Elsewhere says of a lookup that it did not go to the address that the lost call did.
	Elsewhere bool
	// Session has the changes to the call's session, as for [Change].
	Session map[string]string
}

// RefusedCredentials reports whether the backend's status was 401 or 403.
func (o Outcome) RefusedCredentials() bool { return o.Status == 401 || o.Status == 403 }
