package notify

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

	"github.com/srgpd/srgpd/internal/backoff"
	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/version"
	"github.com/srgpd/srgpd/internal/wire"
)

const (
	// sendTimeout bounds an attempt, redirects included.
	sendTimeout = 20 * time.Second
	maxHops     = 5
	// maxDelay bounds what a receiver's Retry-After can ask for.
	maxDelay = time.Hour
)

// Message is a callback's content.
type Message struct {
	Header http.Header
	Body   []byte
}

// sign adds the Standard Webhooks headers. Each secret signs, so that a
// receiver can move from one to the next in its own time.
func (m Message) sign(id string, secrets []string) error {
	now := time.Now()
	var signatures []string
	for _, secret := range secrets {
		signer, err := webhooks.NewWebhook(secret)
		if err != nil {
			return err
		}
		signature, err := signer.Sign(id, now, m.Body)
		if err != nil {
			return err
		}
		signatures = append(signatures, signature)
	}
	m.Header.Set(webhooks.HeaderWebhookID, id)
	m.Header.Set(webhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	m.Header.Set(webhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	m.Header.Set("Date", now.UTC().Format(http.TimeFormat))
	m.Header.Set("User-Agent", "srgpd/"+version.String())
	return nil
}

// result is how an attempt ended. Its cause is logged, so it names no target.
type result struct {
	state call.CallbackState
	cause string
	delay time.Duration
}

func parked(format string, args ...any) result {
	return result{state: call.Parked, cause: fmt.Sprintf(format, args...)}
}

func newTransport(guard *Guard) *http.Transport {
	// No proxy: the guard must see the address that the message goes to.
	return &http.Transport{
		DialContext: guard.Dial, TLSHandshakeTimeout: sendTimeout, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10,
		MaxIdleConns: 256, MaxIdleConnsPerHost: perReceiver, IdleConnTimeout: 4 * time.Second,
	}
}

// send makes one attempt. It follows 301 itself, since http.Client would change the verb.
func send(ctx context.Context, transport http.RoundTripper, verb, target string, m Message) result {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	at, err := url.Parse(target)
	if err != nil {
		return parked("the target is not a URL")
	}
	for hops := 0; ; hops++ {
		status, header, err := exchange(ctx, transport, verb, at, m)
		answered := strings.TrimSpace(fmt.Sprintf("the receiver answered HTTP %d %s", status, http.StatusText(status)))
		switch {
		case errors.Is(err, errForbidden):
			return parked("%v", errForbidden)
		case errors.Is(err, context.DeadlineExceeded):
			return result{state: call.Pending, cause: fmt.Sprintf("the receiver did not answer within %v", sendTimeout)}
		case err != nil:
			return result{state: call.Pending, cause: fmt.Sprintf("the receiver cannot be reached: %.200v", err)}
		case status == http.StatusOK:
			return result{state: call.Delivered}
		case status == http.StatusServiceUnavailable, status == http.StatusInternalServerError:
			return result{call.Pending, answered, backoff.RetryAfter(header, maxDelay)}
		case status != http.StatusMovedPermanently:
			return parked("%s", answered)
		case hops == maxHops:
			return parked("the receiver redirected more than %d times", maxHops)
		}
		next, err := at.Parse(header.Get("Location"))
		if err != nil || header.Get("Location") == "" || next.Scheme != "https" && next.Scheme != at.Scheme {
			return parked("%s, with no Location that is as secure", answered)
		}
		if next.User == nil && wire.SharesCredentials(at, next) {
			next.User = at.User
		}
		at = next
	}
}

func exchange(ctx context.Context, transport http.RoundTripper, verb string, at *url.URL, m Message) (int, http.Header, error) {
	request, err := http.NewRequestWithContext(ctx, verb, at.String(), bytes.NewReader(m.Body))
	if err != nil {
		return 0, nil, errors.New("the target is not a URL")
	}
	request.Header = m.Header.Clone()
	if password, _ := at.User.Password(); at.User != nil {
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
