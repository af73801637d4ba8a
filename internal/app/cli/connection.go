package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp"
)

// connection is the arguments of the commands that talk to an endpoint.
type connection struct {
	URL      string         `arg:"" help:"${url=The endpoint, such as http://127.0.0.1:8642/demo, or a bare RPC server.}"`
	Key      string         `env:"SRGP_KEY" help:"The client's key, or @FILE." placeholder:"KEY"`
	Header   []string       `help:"Also send this header. May be repeated." placeholder:"'NAME: VALUE'" sep:"none" short:"H"`
	CA       string         `help:"Trust the authorities in this file." placeholder:"FILE"`
	Cert     string         `help:"Show this client certificate." placeholder:"FILE"`
	CertKey  string         `help:"The certificate's private key, if it is not in the same file." placeholder:"FILE"`
	Patience units.Duration `default:"10s" help:"Give up when the server has not answered for this long."`
	Output   string         `default:"auto" enum:"auto,text,json" help:"${output}" short:"o"`
}

func (c *connection) wantsText(t *Terminal) bool {
	return c.Output == "text" || c.Output == "auto" && t.OutWidth > 0
}

// withoutKey is for a server that may not be a gateway. A key is a gateway's, and is often in the environment.
func (c *connection) withoutKey() *connection {
	keyless := *c
	keyless.Key = ""
	return &keyless
}

func (c *connection) address() string {
	if !strings.Contains(c.URL, "://") {
		return "http://" + c.URL
	}
	return c.URL
}

// open checks the arguments, and connects to nothing yet.
func (c *connection) open(t *Terminal) (*remote.Endpoint, error) {
	e, err := remote.New(strings.TrimPrefix(c.address(), "srgp+"))
	if err != nil {
		return nil, usagef("%w", err)
	}
	e.Private, err = c.headers(t, e.Private)
	if err != nil {
		return nil, err
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig, err = certs.Dialing(c.CA, c.Cert, c.CertKey)
	if err != nil {
		return nil, usagef("%w", err)
	}
	e.HTTP = &http.Client{Transport: transport}
	return e, nil
}

var headerText = regexp.MustCompile(`^([\w-]+):\s*(\PC*)$`)

// headers adds those of the flags. A password in the URL outranks SRGP_KEY.
func (c *connection) headers(t *Terminal, header http.Header) (http.Header, error) {
	lines := c.Header
	if c.Key != "" && header.Get("Authorization") == "" {
		key, err := c.readKey(t)
		if err != nil {
			return nil, usagef("--key: %w", err)
		}
		lines = append([]string{"Authorization: Bearer " + strings.TrimSpace(key)}, lines...)
	}
	for _, line := range lines {
		m := headerText.FindStringSubmatch(line)
		if m == nil {
			return nil, usagef("a key is one line, and a header is one line such as 'Name: value'")
		}
		header.Set(m[1], m[2])
	}
	return header, nil
}

func (c *connection) readKey(t *Terminal) (string, error) {
	path, isFile := strings.CutPrefix(c.Key, "@")
	if !isFile {
		return c.Key, nil
	}
	content, err := t.read(path)
	if err != nil {
		return "", err
	}
	return string(xmlscan.Unicode(content)), nil
}

// reconnects are the pauses between tries to reach a server.
var reconnects = backoff.Policy{First: 100 * time.Millisecond, Most: time.Second}

func newRequest(verb string, at *url.URL, header http.Header, body []byte) remote.Request {
	return remote.Request{Verb: verb, URL: at, Header: func(*url.URL) http.Header { return header.Clone() }, Body: body}
}

// sendWithRetries makes a request that is harmless to repeat, until some server answers it.
func (c *connection) sendWithRetries(ctx context.Context, e *remote.Endpoint, request remote.Request) (*remote.Reply, error) {
	began := time.Now()
	for failures := 1; ; failures++ {
		reply, err := e.Do(ctx, request)
		if err == nil {
			return reply, nil
		}
		if request.Verb == wire.Poll && !remote.NotSent(err) && ctx.Err() == nil {
			return nil, err // some servers hang up on a verb that they do not know
		}
		mayRetry := !remote.Lasting(err) && time.Since(began) < c.Patience.Duration
		if mayRetry && backoff.Sleep(ctx, reconnects.After(failures)) {
			continue
		}
		if errors.Is(ctx.Err(), context.Canceled) {
			return nil, rewordedError{"Interrupted before the call was sent.", ctx.Err()}
		}
		return nil, errUnreachable(e.URL.Host, err)
	}
}

func errUnreachable(host string, cause error) error {
	return exitError{exitNoConnection, fmt.Errorf("cannot reach %s: %w", host, cause)}
}

func (c *connection) client(server detectedServer, token string) (*srgp.Client, error) {
	e := server.endpoint
	options := []srgp.Option{srgp.WithHTTPClient(e.HTTP), srgp.WithPatience(c.Patience.Duration), srgp.WithToken(token)}
	for name := range e.Private {
		options = append(options, srgp.WithHeader(name, e.Private.Get(name)))
	}
	if server.isSrgpd {
		options = append(options, srgp.WithJSON())
	}
	client, err := srgp.NewClient(e.URL.String(), options...)
	if err != nil {
		return nil, usagef("%w", err)
	}
	return client, nil
}
