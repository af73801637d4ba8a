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
	defaultMaxBody = 32 << 20
	// rememberedIDs is how many callbacks, at least, a receiver can recognise as repeats.
	rememberedIDs = 100_000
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
	waiting map[string][]chan answer // by Notify-Id
	// seen has the ids that are being handled (false) or have been (true). When it
	// is full it becomes seenEarlier.
	seen, seenEarlier map[string]bool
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
func (r *Receiver) await(ctx context.Context, notifyID, reference string, timeout time.Duration) *answer {
	answers := make(chan answer, 1)
	r.mu.Lock()
	alreadyCame := slices.ContainsFunc([]string{"done", "unknown", "cancelled", "undelivered"}, func(state string) bool {
		_, seen := r.seen[wire.MessageID(notifyID, reference, state)]
		return seen
	})
	r.waiting[notifyID] = append(r.waiting[notifyID], answers)
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.waiting[notifyID] = slices.DeleteFunc(r.waiting[notifyID], func(c chan answer) bool { return c == answers })
		if len(r.waiting[notifyID]) == 0 {
			delete(r.waiting, notifyID)
		}
	}()
	if alreadyCame {
		timeout = 50 * time.Millisecond // so that a server which then says 202 is not flooded
	}
	select {
	case a := <-answers:
		return &a
	case <-time.After(timeout):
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

// receive handles one callback. The server sends it again after a 500 or a 503,
// and parks it after any other refusal.
func (r *Receiver) receive(w http.ResponseWriter, request *http.Request) (status int, err error) {
	if request.Method != wire.Notify {
		w.Header().Set("Allow", wire.Notify)
		return http.StatusMethodNotAllowed, errors.New("only NOTIFY is received here")
	}
	limit := cmp.Or(r.MaxBody, defaultMaxBody)
	body, err := io.ReadAll(http.MaxBytesReader(w, request.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return http.StatusBadRequest, fmt.Errorf("the callback is over the limit of %d bytes (Receiver.MaxBody)", limit)
	}
	if err != nil {
		return http.StatusServiceUnavailable, errors.New("the callback was cut short")
	}
	id := request.Header.Get(webhooks.HeaderWebhookID)
	a := answer{reference: request.Header.Get("Reference"), state: request.Header.Get("Call-State"), body: body}
	signed := slices.ContainsFunc(r.verifiers, func(v *webhooks.Webhook) bool { return v.Verify(body, request.Header) == nil })
	notifyID, vouched := wire.Vouches(id, a.reference, a.state)
	if !signed || !vouched {
		return http.StatusForbidden, errors.New("the signature is wrong, or its time is over five minutes from ours")
	}

	waiting, err := r.begin(id, notifyID)
	if errors.Is(err, errHandled) {
		return http.StatusOK, nil
	}
	if err != nil {
		w.Header().Set("Retry-After", "1")
		return http.StatusServiceUnavailable, err
	}
	handled := false
	defer func() { r.end(id, handled) }()
	for _, answers := range waiting {
		answers <- a
	}
	if r.Handle != nil && r.Handle(request.Context(), Notification{ID: id, Reference: a.reference, answer: a}) != nil {
		return http.StatusInternalServerError, errors.New("the callback could not be handled")
	}
	handled = true
	return http.StatusOK, nil
}

// These say that a callback is a repeat.
var (
	errHandled      = errors.New("this callback has been handled")
	errBeingHandled = errors.New("this callback is still being handled")
)

// begin notes a new id, and takes the clients that are waiting for its call.
func (r *Receiver) begin(id, notifyID string) (waiting []chan answer, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, ids := range []map[string]bool{r.seen, r.seenEarlier} {
		handled, isRepeat := ids[id]
		if handled {
			return nil, errHandled
		}
		if isRepeat {
			return nil, errBeingHandled
		}
	}
	if len(r.seen) >= rememberedIDs {
		r.seenEarlier = r.seen
		r.seen = map[string]bool{}
	}
	r.seen[id] = false
	waiting = r.waiting[notifyID]
	delete(r.waiting, notifyID)
	return waiting, nil
}

// end remembers a callback that was handled, and forgets one that must come again.
func (r *Receiver) end(id string, handled bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.seenEarlier, id)
	if handled {
		r.seen[id] = true
	} else {
		delete(r.seen, id)
	}
}
