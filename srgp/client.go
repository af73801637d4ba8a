package srgp

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// Client calls the methods of one endpoint. Goroutines can share one, and then
// share its session too.
type Client struct {
	endpoint *remote.Endpoint
	session  session
	receiver *Receiver
	// retryTimeout is 0 unless WithPatience has set it.
	retryTimeout time.Duration
	json         bool
}

// reservedHeaders are set by the client itself, so WithHeader may not name them.
var reservedHeaders = []string{"Reference", "Idempotency-Key", "Token", "Wait", "Notify", "Not-Before"}

// NewClient returns a client for the endpoint at a URL. A user and password in
// the URL are sent as Basic credentials. It connects to nothing yet.
func NewClient(url string, options ...Option) (*Client, error) {
	endpoint, err := remote.New(url)
	if err != nil {
		return nil, err
	}
	c := &Client{endpoint: endpoint}
	for _, option := range options {
		option(c)
	}
	for name, values := range endpoint.Private {
		if strings.ContainsAny(name+strings.Join(values, ""), "\r\n\x00") {
			return nil, fmt.Errorf("the %q header is not one line of text", name)
		}
		if slices.Contains(reservedHeaders, name) {
			return nil, fmt.Errorf("the %s header is the client's own to send: use the option for it", name)
		}
	}
	return c, nil
}

// Option is a setting of a [Client].
type Option func(*Client)

// WithKey sends a client's key. Like every header given here, it is not sent
// to another host after a redirect.
func WithKey(key string) Option { return WithHeader("Authorization", "Bearer "+strings.TrimSpace(key)) }

// WithHeader sends a header with each request, such as Backend-Authorization.
func WithHeader(name, value string) Option {
	return func(c *Client) { c.endpoint.Private.Set(name, value) }
}

// WithHTTPClient makes the requests with client, whose Timeout bounds each
// request and not the call. After a redirect to another host, its Jar is left
// out, and so is a Transport that is not an [*http.Transport]: either could add
// credentials. Its CheckRedirect can forbid a redirect.
func WithHTTPClient(client *http.Client) Option {
	return func(c *Client) { c.endpoint.HTTP = cmp.Or(client, http.DefaultClient) }
}

// WithReceiver has the answers of slow calls sent to a receiver. The client
// still polls if the server declines, or if a callback is late.
func WithReceiver(receiver *Receiver) Option { return func(c *Client) { c.receiver = receiver } }

// WithToken carries on the session that [Client.Token] named. If that has ended,
// calls are refused, where a client would otherwise start another. With the
// empty token, calls have no session.
func WithToken(token string) Option {
	return func(c *Client) {
		c.session.pinned = c.endpoint.URL
		c.session.token, _ = wire.ParseToken(token)
		if c.session.token == "" {
			c.session.token = token // for the server to refuse
		}
	}
}

// WithPatience sets how long a call goes on while every request fails. Without
// it, that is until the context's deadline, or for a minute if there is none. A
// Retry-After that reaches past it ends the call at once.
func WithPatience(patience time.Duration) Option {
	return func(c *Client) { c.retryTimeout = max(patience, 1) }
}

// WithJSON sends calls in the JSON form, which srgpd reads and other servers may
// not. Unlike XPC, it keeps a string with a control character a string.
func WithJSON() Option { return func(c *Client) { c.json = true } }

// Token returns the client's session, or "" if it has none yet.
func (c *Client) Token() string { return c.session.current() }

// CallOption is a setting of one call. It may stand anywhere among the
// arguments, and is not a parameter.
type CallOption interface{ apply(*Pending) }

type (
	// Reference names a call, in 1 to 255 visible ASCII characters. Give one, such
	// as an order's number, to make the call safe to repeat from another process.
	Reference string
	// OrderKey puts a call in line: those with one key run one at a time, in the order accepted.
	// Let each Start return before the next begins. A key is one line of text, of up to 255 bytes.
	OrderKey string
	// NotBefore schedules a call for later.
	NotBefore time.Time
	// OnProgress is told, about once a second, what an unfinished call is doing.
	OnProgress func(doing string)
)

func (r Reference) apply(p *Pending) {
	p.reference = string(r)
	p.ownReference = true
}
func (k OrderKey) apply(p *Pending)   { p.orderKey = string(k) }
func (t NotBefore) apply(p *Pending)  { p.notBefore = time.Time(t) }
func (f OnProgress) apply(p *Pending) { p.progress = f }

// Call runs a method once, and waits for it however long it takes. Arguments are
// converted by [xpc.Marshal], and the result is stored by [xpc.Unmarshal] unless
// result is nil. The package's documentation lists the errors.
//
// If ctx ends, the call goes on at the server.
func (c *Client) Call(ctx context.Context, method string, result any, args ...any) error {
	p, err := c.prepare(method, args)
	if err != nil {
		return err
	}
	return p.Wait(ctx, result)
}

// Start is [Client.Call] up to the moment when the server has stored the call.
func (c *Client) Start(ctx context.Context, method string, args ...any) (*Pending, error) {
	p, err := c.prepare(method, args)
	if err != nil {
		return nil, err
	}
	if err := p.requestUntil(ctx, callAccepted); err != nil {
		return nil, err
	}
	return p, nil
}

// Resume returns a call that this client, in any process, has started.
func (c *Client) Resume(reference string, options ...CallOption) *Pending {
	p := &Pending{
		client:     c,
		url:        c.endpoint.URL,
		reference:  reference,
		sent:       true,
		accepted:   true,
		noCallback: errors.New("the server has not been asked"),
	}
	for _, option := range options {
		option.apply(p)
	}
	return p
}

// prepare applies the options among args, and encodes the rest as a call's parameters.
func (c *Client) prepare(method string, args []any) (*Pending, error) {
	p := &Pending{client: c, url: c.endpoint.URL, reference: rand.Text()}
	// Options come first, so that an error about a parameter has the right Reference.
	for _, arg := range args {
		if option, ok := arg.(CallOption); ok {
			option.apply(p)
		}
	}
	if p.orderKey != "" {
		if err := wire.CheckOrderKey(p.orderKey); err != nil {
			return nil, p.failed(err)
		}
	}
	call := &xpc.Call{Method: method}
	for _, arg := range args {
		if _, isOption := arg.(CallOption); isOption {
			continue
		}
		value, err := xpc.Marshal(arg)
		if err != nil {
			return nil, p.failed(fmt.Errorf("parameter %d of %s: %w", len(call.Params)+1, method, err))
		}
		call.Params = append(call.Params, value)
	}
	var err error
	p.contentType, p.body, err = c.encode(call)
	if err != nil {
		return nil, p.failed(err)
	}
	return p, nil
}

// encode falls back on JSON for a method's name or a key that XPC cannot carry.
func (c *Client) encode(call *xpc.Call) (contentType string, body []byte, err error) {
	if !c.json {
		body, err = xpc.Encode(call)
		if err == nil {
			return "application/xml", body, nil
		}
	}
	body, err = xpc.EncodeJSON(call)
	return "application/json", body, err
}
