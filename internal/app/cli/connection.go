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
	URL      string         `arg:"" help:"${url=The endpoint, such as http://127.0.0.1:8642/demo, or a bare XML-RPC server.}"`
	Key      string         `env:"SRGP_KEY" help:"The client's key, or @FILE." placeholder:"KEY"`
	Header   []string       `help:"Also send this header. May be repeated." placeholder:"'NAME: VALUE'" sep:"none" short:"H"`
	CA       string         `help:"Trust the authorities in this file." placeholder:"FILE"`
	Cert     string         `help:"Show this client certificate." placeholder:"FILE"`
	CertKey  string         `help:"The certificate's private key, if it is not in the same file." placeholder:"FILE"`
	Patience units.Duration `default:"10s" help:"Give up when the server has not answered for this long."`
	Output   string         `default:"auto" enum:"auto,text,json" help:"Print text, or JSON. By default, text on a terminal and JSON in a pipe." short:"o"`
}

func (c *connection) readable(t *Terminal) bool {
	return c.Output == "text" || c.Output == "auto" && t.OutWidth > 0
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
	if key := c.Key; key != "" && header.Get("Authorization") == "" {
		if path, ok := strings.CutPrefix(key, "@"); ok {
			content, err := t.read(path)
			if err != nil {
				return nil, usagef("--key: %w", err)
			}
			key = string(xmlscan.Unicode(content))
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

// ask makes a request that is harmless to repeat, until some server answers it.
func (c *connection) ask(ctx context.Context, e *remote.Endpoint, verb string, header http.Header, body []byte) (*remote.Reply, error) {
	retries := backoff.Policy{First: 100 * time.Millisecond, Most: time.Second}
	request := remote.Request{Verb: verb, URL: e.URL, Header: func(*url.URL) http.Header { return header.Clone() }, Body: body}
	for failures, began := 1, time.Now(); ; failures++ {
		reply, err := e.Do(ctx, request)
		if err == nil {
			return reply, nil
		}
		if verb == wire.Poll && !remote.NotSent(err) && ctx.Err() == nil {
			return nil, err // some servers hang up on a verb that they do not know
		}
		if remote.Lasting(err) || time.Since(began) >= c.Patience.Duration || !backoff.Sleep(ctx, retries.After(failures)) {
			if errors.Is(ctx.Err(), context.Canceled) {
				return nil, worded{"Interrupted before the call was sent.", ctx.Err()}
			}
			return nil, exitError{exitNoConnection, fmt.Errorf("cannot reach %s: %w", e.URL.Host, err)}
		}
	}
}

func (c *connection) client(e *remote.Endpoint, json bool, token string) (*srgp.Client, error) {
	options := []srgp.Option{srgp.WithHTTPClient(e.HTTP), srgp.WithPatience(c.Patience.Duration), srgp.WithToken(token)}
	for name := range e.Private {
		options = append(options, srgp.WithHeader(name, e.Private.Get(name)))
	}
	if json {
		options = append(options, srgp.WithJSON())
	}
	client, err := srgp.NewClient(e.URL.String(), options...)
	if err != nil {
		err = usagef("%w", err)
	}
	return client, err
}

// resumeCommand is the line that fetches a call's answer later. It holds no secret.
func (c *connection) resumeCommand(e *remote.Endpoint, reference string) string {
	words := []string{"srgp", "poll"}
	keyFile := ""
	if strings.HasPrefix(c.Key, "@") {
		keyFile = c.Key
	}
	for _, flag := range [][2]string{{"--key", keyFile}, {"--ca", c.CA}, {"--cert", c.Cert}, {"--cert-key", c.CertKey}} {
		if flag[1] != "" {
			words = append(words, flag[0], shellQuote(flag[1]))
		}
	}
	if strings.HasPrefix(reference, "-") {
		words = append(words, "--")
	}
	return strings.Join(append(words, shellQuote(e.URL.String()), shellQuote(reference)), " ")
}

var shellWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellQuote(word string) string {
	if shellWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
