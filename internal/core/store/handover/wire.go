package handover

import (
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A guest makes one connection for each operation. The host sends a byte, to say that it
// will serve it; the guest then sends a request, and the host a response, each as a gob.
//
// The host may be a later release. So fields are only ever added here, and records go in
// the store's own layout, which keeps the fields that their reader does not know.

const (
	socketName = "handover.sock"
	greeting   = 1
)

// request has the arguments of every operation.
type request struct {
	Operation string
	Node      string
	Allowance int

	Key    call.Key
	Record record
	Limits store.Limits
	Line   call.Line
	Filter store.Filter
	// Name is an endpoint, a Token, a document's name or prefix, a page or a checkpoint.
	Name string
	N    int
	Body []byte
	Keep time.Time
	// Expected is what a swap must find: the Layout or the Body that the host last gave. Without Swaps, it only reads.
	Expected []byte
	Swaps    bool
}

// response has the results of every operation.
type response struct {
	Failure *failure
	// Done says that a call was created, or a swap made.
	Done    bool
	Records []record
	Listing store.Listing
	Counts  map[string]store.Counts
	Name    string
	Bodies  [][]byte
}

// record is a call with its bodies.
type record struct {
	// Layout has the state after it, as a byte, since the store's has none for a call that is deleted or not there.
	Layout, Request, Result []byte
}

func encodeRecord(r call.Record) record {
	state := r.State
	r.State = call.Queued
	encoded := append(layout.EncodeCall(layout.Call{Record: r}), byte(state))
	return record{Layout: encoded, Request: r.Request.Body, Result: r.Result.Body}
}

func (encoded record) decode() (call.Record, error) {
	last := len(encoded.Layout) - 1
	if last < 0 {
		return call.Record{}, errors.New("another srgpd sent no record")
	}
	c, err := layout.DecodeCall(encoded.Layout[:last])
	c.State = call.State(encoded.Layout[last])
	c.Request.Body = encoded.Request
	c.Result.Body = encoded.Result
	return c.Record, err
}

func encodeRecords(records ...call.Record) (encoded []record) {
	for _, r := range records {
		encoded = append(encoded, encodeRecord(r))
	}
	return encoded
}

func decodeRecords(encoded []record) (records []call.Record, _ error) {
	for _, e := range encoded {
		r, err := e.decode()
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}

// knownErrors are those that callers test for. They cross by these names.
var knownErrors = map[string]error{
	"not found":   store.ErrNotFound,
	"queue full":  store.ErrQueueFull,
	"over quota":  store.ErrOverQuota,
	"queue bytes": store.ErrQueueBytes,
	"in doubt":    store.ErrInDoubt,
	"too old":     store.ErrTooOld,
	"damaged":     store.ErrDamaged,
	"newer":       store.ErrNewer,
}

// failure is an error of the host's.
type failure struct {
	Text  string
	Known []string
	// Unread is the size in a [*memory.UnreadError].
	Unread int
}

func failureOf(err error) *failure {
	if err == nil {
		return nil
	}
	f := &failure{Text: err.Error()}
	for name, known := range knownErrors {
		if errors.Is(err, known) {
			f.Known = append(f.Known, name)
		}
	}
	if unread, ok := errors.AsType[*memory.UnreadError](err); ok {
		f.Unread = unread.Size
	}
	return f
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Unwrap() (causes []error) {
	for _, name := range f.Known {
		if known := knownErrors[name]; known != nil {
			causes = append(causes, known)
		}
	}
	if f.Unread > 0 {
		causes = append(causes, &memory.UnreadError{Size: f.Unread})
	}
	return causes
}

// change is a [store.Change], less its record.
type change struct {
	Key   call.Key
	State call.State
}
