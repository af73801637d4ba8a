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

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/wire"
)

const (
	usualMaxBody = 32 << 20
	// remembered is how many callbacks, at least, a receiver knows again.
	remembered = 100_000
	// tagParameter keeps apart the calls of two endpoints that have one Reference.
	tagParameter = "srgp"
)

// Receiver is an [http.Handler] for NOTIFY. It checks each callback's signature,
// drops repeats, and passes the answer to the clients that are waiting for it or,
// if there are none, to Handle. Set its fields before it serves.
//
// It remembers the last 100,000 callbacks, in memory. A Handle whose work must
// not be repeated after a restart should record [Notification.ID] with that work.
type Receiver struct {
	// Handle may be nil. If it returns an error, the callback is sent again later.
	Handle func(context.Context, Notification) error
	// MaxBody bounds a callback: 32 MiB if it is 0. A client polls for a larger answer.
	MaxBody int64

	url       *url.URL
	verifiers []*webhooks.Webhook

	mu      sync.Mutex
	waiting map[awaited][]chan answer
	// seen has the ids that are being handled (false) or have been (true). When it
	// is full it becomes earlier.
	seen, earlier map[string]bool
}

type awaited struct{ tag, reference string }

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
	r := &Receiver{url: u, waiting: map[awaited][]chan answer{}, seen: map[string]bool{}}
	for _, secret := range append([]string{secret}, others...) {
		verifier, err := webhooks.NewWebhook(secret)
		if err != nil {
			return nil, errors.New("a receiver needs the server's signing secret, which is whsec_ and then base64")
		}
		r.verifiers = append(r.verifiers, verifier)
	}
	return r, nil
}

func (c *Client) tag() string { return wire.Digest(c.endpoint.URL.String())[:8] }

// target is the same in every process, so a resumed call keeps its callback.
func (r *Receiver) target(tag string) string {
	u := *r.url
	if u.RawQuery != "" {
		u.RawQuery += "&"
	}
	u.RawQuery += tagParameter + "=" + tag
	return u.String()
}

// expect has a call's answer sent to the channel, until leave is called.
func (r *Receiver) expect(tag, reference string) (_ <-chan answer, leave func()) {
	key, answers := awaited{tag, reference}, make(chan answer, 1)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting[key] = append(r.waiting[key], answers)
	return answers, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.waiting[key] = slices.DeleteFunc(r.waiting[key], func(c chan answer) bool { return c == answers }); len(r.waiting[key]) == 0 {
			delete(r.waiting, key)
		}
	}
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
	id, a := request.Header.Get(webhooks.HeaderWebhookID), answer{request.Header.Get("Reference"), request.Header.Get("Call-State"), body}
	signed := slices.ContainsFunc(r.verifiers, func(v *webhooks.Webhook) bool { return v.Verify(body, request.Header) == nil })
	if !signed || !wire.Vouches(id, a.reference, a.state) {
		return http.StatusForbidden, errors.New("the signature is wrong, or its time is over five minutes from ours")
	}

	waiting, repeat, finished := r.begin(id, awaited{request.URL.Query().Get(tagParameter), a.reference})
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
	if len(waiting) == 0 && r.Handle != nil && r.Handle(request.Context(), Notification{id, a.reference, a}) != nil {
		return http.StatusInternalServerError, errors.New("the callback could not be handled")
	}
	handled = true
	return http.StatusOK, nil
}

// begin notes a new id, and takes the clients that are waiting for its call.
func (r *Receiver) begin(id string, key awaited) (waiting []chan answer, repeat, finished bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, ids := range []map[string]bool{r.seen, r.earlier} {
		if finished, repeat = ids[id]; repeat {
			return nil, true, finished
		}
	}
	if len(r.seen) >= remembered {
		r.seen, r.earlier = map[string]bool{}, r.seen
	}
	r.seen[id], waiting = false, r.waiting[key]
	delete(r.waiting, key)
	return waiting, false, false
}

func (r *Receiver) end(id string, handled bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.earlier, id)
	if r.seen[id] = true; !handled {
		delete(r.seen, id)
	}
}
