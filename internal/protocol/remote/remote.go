// Package remote makes a caller's requests to an endpoint. It follows redirects
// itself, since http.Client would turn a POST or a POLL into a GET.
package remote

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	maxHops = 10
	// silenceTimeout is how long a server may be silent, beyond what it was asked to wait.
	silenceTimeout = 30 * time.Second
	// slowestUpload, in bytes a second, sets the extra time that a large request is given.
	slowestUpload = 32 << 10
)

// Endpoint is where requests go, and with what credentials.
type Endpoint struct {
	// URL has no user or password.
	URL  *url.URL
	HTTP *http.Client
	// Private is sent to URL's origin alone.
	Private http.Header
}

// New reads an endpoint's URL. A user and password in it become Basic
// credentials. An error does not quote it.
func New(address string) (*Endpoint, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("an endpoint is a URL such as http://127.0.0.1:8642/demo")
	}
	holder := http.Request{Header: http.Header{}}
	if u.User != nil {
		password, _ := u.User.Password()
		holder.SetBasicAuth(u.User.Username(), password)
	}
	u.User = nil
	return &Endpoint{URL: u, HTTP: http.DefaultClient, Private: holder.Header}, nil
}

// Request is one request, wherever it is redirected to.
type Request struct {
	Verb string
	URL  *url.URL
	// Header returns the fields to send to a URL.
	Header func(*url.URL) http.Header
	Body   []byte
	// Wait is how long the server has been asked to hold the request, and Grace
	// how much longer than usual it may be silent after that.
	Wait, Grace time.Duration
}

// Reply is an answer that is not a redirect, and where it came from.
type Reply struct {
	wire.Reply
	URL *url.URL
}

// isRedirect is true of the redirects that ask for the same request at another URL.
func (r *Reply) isRedirect() bool {
	switch r.Status {
	case http.StatusMovedPermanently, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// ErrRedirect is wrapped by the error of a redirect that is not followed.
var ErrRedirect = errors.New("a redirect cannot be followed")

// ErrSilent is the error of a request that was not answered in time.
var ErrSilent = errors.New("the server stopped answering")

// NotSent reports whether an error from Do means that no server got the request.
func NotSent(err error) bool {
	op, _ := errors.AsType[*net.OpError](err)
	return Lasting(err) || op != nil && (op.Op == "dial" || op.Op == "proxyconnect")
}

// Lasting reports whether an error from Do would come again, having sent nothing.
func Lasting(err error) bool {
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		return true
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return true
	}
	return certs.Rejected(err) || errors.Is(err, http.ErrSchemeMismatch) || errors.Is(err, ErrRedirect)
}

// Do makes a request, and reads its whole reply.
func (e *Endpoint) Do(ctx context.Context, r Request) (*Reply, error) {
	var via []*http.Request
	at := r.URL
	for {
		request, err := e.request(ctx, r, at)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrRedirect, err)
		}
		if via != nil && e.HTTP.CheckRedirect != nil {
			if err := e.HTTP.CheckRedirect(request, via); err != nil {
				return nil, fmt.Errorf("%w: %w", ErrRedirect, err)
			}
		}
		reply, err := e.exchange(request, r)
		if err != nil || !reply.isRedirect() {
			return reply, err
		}
		via = append(via, request)
		next, ok := wire.RedirectTarget(at, reply.Header)
		switch {
		case !ok:
			return nil, fmt.Errorf("%w: it has no Location that is as secure", ErrRedirect)
		case len(via) > maxHops:
			return nil, fmt.Errorf("%w: there have been %d", ErrRedirect, maxHops)
		}
		at = next
	}
}

func (e *Endpoint) request(ctx context.Context, r Request, at *url.URL) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, r.Verb, at.String(), bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	request.Header = r.Header(at)
	request.Header.Set("User-Agent", "srgp/"+version.String())
	if wire.SharesCredentials(e.URL, at) {
		for name, values := range e.Private {
			request.Header[name] = values
		}
	}
	return request, nil
}

// clientFor returns the caller's client, less its redirects. Toward another
// origin it also leaves out whatever might add credentials unseen.
func (e *Endpoint) clientFor(at *url.URL) *http.Client {
	client := *e.HTTP
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	if !wire.SharesCredentials(e.URL, at) {
		client.Jar = nil
		if _, plain := client.Transport.(*http.Transport); !plain {
			client.Transport = nil
		}
	}
	return &client
}

func (e *Endpoint) exchange(request *http.Request, r Request) (*Reply, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	defer cancel(nil)
	uploadTime := time.Duration(len(r.Body)/slowestUpload) * time.Second
	silence := time.AfterFunc(uploadTime+r.Wait+r.Grace+silenceTimeout, func() { cancel(ErrSilent) })
	defer silence.Stop()
	response, err := e.clientFor(request.URL).Do(request.WithContext(ctx))
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		if errors.Is(context.Cause(ctx), ErrSilent) {
			return nil, ErrSilent
		}
		return nil, wrapped.Err // the URL's query may be a secret
	}
	defer response.Body.Close()
	body, err := io.ReadAll(timedBody{response.Body, silence})
	if err != nil {
		return nil, fmt.Errorf("the answer was cut short: %w", err)
	}
	return &Reply{Reply: wire.Reply{Status: response.StatusCode, Header: response.Header, Body: body}, URL: request.URL}, nil
}

// timedBody restarts the silence timer at each read, so a long body may take its time.
type timedBody struct {
	io.Reader
	silence *time.Timer
}

func (w timedBody) Read(p []byte) (int, error) {
	w.silence.Reset(silenceTimeout)
	return w.Reader.Read(p)
}
