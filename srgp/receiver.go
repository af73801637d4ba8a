package srgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	usualMaxBody = 32 << 20
	// remembered is how many callbacks, at least, a receiver knows again.
	remembered = 100_000
)

// Receiver is an [http.Handler] for NOTIFY. It checks each callback's signature,
// drops repeats, and passes the answer to Handle and to any client that is waiting
// for it. Set its fields before it serves.
//
// It remembers the last 100,000 callbacks, in memory. A Handle whose work must
// not be repeated after a restart should record [Notification.ID] with that work.
type Receiver struct {
	// Handle may be nil. If it returns an error, the callback is sent again later.
	// To tell clients or endpoints apart, give each a receiver of its own.
	Handle func(context.Context, Notification) error
	// MaxBody bounds a callback: 32 MiB if it is 0. A client polls for a larger answer.
	MaxBody int64

	url       string
	verifiers []*webhooks.Webhook

	mu      sync.Mutex
	waiting map[string][]chan answer // by the unique part of an id
	// seen has the ids that are being handled (false) or have been (true). When it
	// is full it becomes earlier.
	seen, earlier map[string]bool
}

// Notification is a call's answer, sent by the server.
type Notification struct {
	// ID is the same each time that this callback is sent.
	ID        string
	Reference string

	answer answer
}

// Result stores the call's result, or returns its error, as [Client.Call] does.
func (n Notification) Result(result any) error { return n.answer.store(result) }

// NewReceiver returns a receiver that the server can reach at a URL. It takes
// callbacks that are signed with any of the secrets, each "whsec_" and base64.
func NewReceiver(publicURL string, secret string, others ...string) (*Receiver, error) {
	u, err := url.Parse(publicURL)
	if err != nil || u.Host == "" {
		return nil, errors.New("a receiver needs the whole URL at which the server can reach it")
	}
	r := &Receiver{url: u.String(), waiting: map[string][]chan answer{}, seen: map[string]bool{}}
	for _, secret := range append([]string{secret}, others...) {
		verifier, err := webhooks.NewWebhook(secret)
		if err != nil {
			return nil, errors.New("a receiver needs the server's signing secret, which is whsec_ and then base64")
		}
		r.verifiers = append(r.verifiers, verifier)
	}
	return r, nil
}

// await waits for the callback that a 202 promised. It returns nil after a
// while, or at once if the callback came first: the answer is then polled for.
func (r *Receiver) await(ctx context.Context, unique, reference string, patience time.Duration) *answer {
	answers := make(chan answer, 1)
	r.mu.Lock()
	came := slices.ContainsFunc([]string{"done", "unknown", "cancelled", "undelivered"}, func(state string) bool {
		_, seen := r.seen[wire.MessageID(unique, reference, state)]
		return seen
	})
	r.waiting[unique] = append(r.waiting[unique], answers)
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.waiting[unique] = slices.DeleteFunc(r.waiting[unique], func(c chan answer) bool { return c == answers })
		if len(r.waiting[unique]) == 0 {
			delete(r.waiting, unique)
		}
	}()
	if came {
		patience = 50 * time.Millisecond // so that a server which then says 202 is not flooded
	}
	select {
	case a := <-answers:
		return &a
	case <-time.After(patience):
	case <-ctx.Done():
	}
	return nil
}

func (r *Receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	status, err := r.receive(w, request)
	if err != nil {
		http.Error(w, err.Error(), status)
	}
}

// receive's 500 and 503 have the callback sent again, and its other refusals park it.
func (r *Receiver) receive(w http.ResponseWriter, request *http.Request) (status int, err error) {
	if request.Method != wire.Notify {
		w.Header().Set("Allow", wire.Notify)
		return http.StatusMethodNotAllowed, errors.New("only NOTIFY is received here")
	}
	limit := cmp.Or(r.MaxBody, usualMaxBody)
	body, err := io.ReadAll(http.MaxBytesReader(w, request.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return http.StatusBadRequest, fmt.Errorf("the callback is over the limit of %d bytes (Receiver.MaxBody)", limit)
	} else if err != nil {
		return http.StatusServiceUnavailable, errors.New("the callback was cut short")
	}
	id := request.Header.Get(webhooks.HeaderWebhookID)
	a := answer{request.Header.Get("Reference"), request.Header.Get("Call-State"), body}
	signed := slices.ContainsFunc(r.verifiers, func(v *webhooks.Webhook) bool { return v.Verify(body, request.Header) == nil })
	unique, vouched := wire.Vouches(id, a.reference, a.state)
	if !signed || !vouched {
		return http.StatusForbidden, errors.New("the signature is wrong, or its time is over five minutes from ours")
	}

	waiting, repeat, finished := r.begin(id, unique)
	if repeat && !finished {
		w.Header().Set("Retry-After", "1")
		return http.StatusServiceUnavailable, errors.New("this callback is still being handled")
	} else if repeat {
		return http.StatusOK, nil
	}
	handled := false
	defer func() { r.end(id, handled) }()
	for _, answers := range waiting {
		answers <- a
	}
	if r.Handle != nil && r.Handle(request.Context(), Notification{id, a.reference, a}) != nil {
		return http.StatusInternalServerError, errors.New("the callback could not be handled")
	}
	handled = true
	return http.StatusOK, nil
}

// begin notes a new id, and takes the clients that are waiting for its call.
func (r *Receiver) begin(id string, unique string) (waiting []chan answer, repeat, finished bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, ids := range []map[string]bool{r.seen, r.earlier} {
		finished, repeat = ids[id]
		if repeat {
			return nil, true, finished
		}
	}
	if len(r.seen) >= remembered {
		r.seen, r.earlier = map[string]bool{}, r.seen
	}
	r.seen[id], waiting = false, r.waiting[unique]
	delete(r.waiting, unique)
	return waiting, false, false
}

func (r *Receiver) end(id string, handled bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.earlier, id)
	r.seen[id] = true
	if !handled {
		delete(r.seen, id)
	}
}
