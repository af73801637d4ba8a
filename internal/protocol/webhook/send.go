// Package webhook signs a message and sends it to an address that a caller has
// named, if the guard allows that address. NOTIFY and live resources both use it.
package webhook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	// sendTimeout bounds an attempt, redirects included.
	sendTimeout = 20 * time.Second
	maxHops     = 5
	// maxDelay bounds what a receiver's Retry-After can ask for.
	maxDelay = time.Hour
	// maxSockets bounds the messages on their way to all receivers.
	maxSockets = 4096
	// PerReceiver is how many messages should be on their way to one receiver, at most.
	PerReceiver = 32
)

// Message is a callback's content.
type Message struct {
	Header http.Header
	Body   []byte
}

// sign adds the Standard Webhooks headers. Each secret signs, so that a
// receiver can move from one to the next in its own time.
func (m Message) sign(id string, secrets []string, now time.Time) error {
	var signatures []string
	for _, secret := range secrets {
		signature, err := signatureOf(secret, id, now, m.Body)
		if err != nil {
			return err
		}
		signatures = append(signatures, signature)
	}
	m.Header.Set(webhooks.HeaderWebhookID, id)
	m.Header.Set(webhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if signatures != nil {
		m.Header.Set(webhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	}
	m.Header.Set("Date", now.UTC().Format(http.TimeFormat))
	m.Header.Set("User-Agent", "srgpd/"+version.String())
	return nil
}

// State is where an attempt leaves a message.
type State uint8

// The states.
const (
	// Pending is to be tried again.
	Pending State = iota + 1
	// Delivered has been taken by its receiver.
	Delivered
	// Parked cannot be delivered without an operator.
	Parked
)

// Result is how an attempt ended.
type Result struct {
	State State
	// Cause is logged, so it names no target.
	Cause string
	// Status is the receiver's last answer, and Delay the pause that it asked for.
	Status int
	Delay  time.Duration
}

func parked(format string, args ...any) Result {
	return Result{State: Parked, Cause: fmt.Sprintf(format, args...)}
}

var retries = backoff.Policy{First: time.Second, Most: 5 * time.Minute}

// Paced sets a Pending result's Delay after so many attempts, or parks it if
// they have gone on for too long.
func (r Result) Paced(attempts int, since time.Time, giveUp time.Duration) Result {
	if r.State != Pending {
		return r
	}
	if time.Since(since) >= giveUp {
		return parked("it was tried for %v (notify.give_up); at the last attempt, %s", giveUp, r.Cause)
	}
	r.Delay = max(r.Delay, retries.After(attempts))
	return r
}

// Sender signs messages, and sends them where its guard allows.
type Sender struct {
	// Clock dates the signatures, which a receiver refuses if they are minutes out. It may be nil.
	Clock *clock.Clock

	transport *http.Transport
	sockets   chan struct{}
}

// NewSender uses no proxy: the guard must see the address that a message goes to.
func NewSender(guard *Guard) *Sender {
	transport := &http.Transport{
		DialContext:            guard.Dial,
		TLSHandshakeTimeout:    sendTimeout,
		DisableCompression:     true,
		MaxResponseHeaderBytes: 64 << 10,
		MaxIdleConns:           256,
		MaxIdleConnsPerHost:    PerReceiver,
		IdleConnTimeout:        4 * time.Second,
	}
	return &Sender{transport: transport, sockets: make(chan struct{}, maxSockets)}
}

// Close lets go of idle connections.
func (s *Sender) Close() { s.transport.CloseIdleConnections() }

// Send makes one attempt. It follows 301 itself, since http.Client would change the verb.
func (s *Sender) Send(ctx context.Context, verb, target string, m Message, id string, secrets []string) Result {
	s.sockets <- struct{}{}
	defer func() { <-s.sockets }()
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	at, err := url.Parse(target)
	if err != nil || m.sign(id, secrets, s.Clock.Calendar()) != nil {
		return parked("the target is not a URL, or the secret cannot sign")
	}
	for hops := 0; ; hops++ {
		status, header, err := exchange(ctx, s.transport, verb, at, m)
		if status != http.StatusMovedPermanently {
			return judge(status, header, err)
		}
		next, ok := wire.RedirectTarget(at, header)
		switch {
		case hops == maxHops:
			return parked("the receiver redirected more than %d times", maxHops)
		case !ok:
			return parked("the receiver redirected, with no Location that is as secure")
		case next.User == nil && wire.SharesCredentials(at, next):
			next.User = at.User
		}
		at = next
	}
}

// judge says where an attempt leaves a message.
func judge(status int, header http.Header, err error) Result {
	switch {
	case errors.Is(err, errForbidden):
		return parked("%v", errForbidden)
	case errors.Is(err, context.DeadlineExceeded):
		return Result{State: Pending, Cause: fmt.Sprintf("the receiver did not answer within %v", sendTimeout)}
	case err != nil:
		return Result{State: Pending, Cause: fmt.Sprintf("the receiver cannot be reached: %.200v", err)}
	}

	// SRGP gives NOTIFY only a few statuses, but receivers and their proxies speak all of HTTP.
	if status/100 == 2 {
		return Result{State: Delivered, Status: status}
	}
	cause := strings.TrimSpace(fmt.Sprintf("the receiver answered HTTP %d %s", status, http.StatusText(status)))
	if status >= 500 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests {
		return Result{State: Pending, Status: status, Cause: cause, Delay: wire.RetryAfter(header, maxDelay)}
	}
	return Result{State: Parked, Status: status, Cause: cause}
}

func exchange(ctx context.Context, transport http.RoundTripper, verb string, at *url.URL, m Message) (int, http.Header, error) {
	request, err := http.NewRequestWithContext(ctx, verb, at.String(), bytes.NewReader(m.Body))
	if err != nil {
		return 0, nil, errors.New("the target is not a URL")
	}
	request.Header = m.Header.Clone()
	if at.User != nil {
		password, _ := at.User.Password()
		request.SetBasicAuth(at.User.Username(), password)
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // so that the connection can be used again
	return response.StatusCode, response.Header, nil
}
