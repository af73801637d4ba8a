package cli

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// peer is an SRGP endpoint, or else a bare XML-RPC server.
type peer struct {
	endpoint *remote.Endpoint
	// json is whether the endpoint is an srgpd's, which reads the JSON form.
	json bool
	bare *bareServer
}

// ourRefusal knows srgpd behind a proxy that replaces its Server header.
var ourRefusal = regexp.MustCompile(`^(a POLL needs a Reference|this gateway needs credentials)`)

// meet finds out what is at the URL, unless that says, by questions that run nothing.
func (c *connection) meet(ctx context.Context, t *Terminal) (p peer, err error) {
	given := c.address()
	if scheme := strings.ToLower(given); strings.HasPrefix(scheme, "xmlrpc+") || strings.HasPrefix(scheme, "scgi") {
		p.bare, err = c.openBare(t, given)
		return p, err
	}
	p.endpoint, err = c.open(t)
	if err != nil {
		return p, err
	}
	// A key is for a gateway, and this may be none.
	keyless := *c
	keyless.Key = ""
	stranger, _ := keyless.open(t) // less can go wrong than just now
	reply, err := c.ask(ctx, stranger, wire.Poll, http.Header{}, nil)
	if err != nil && exitCode(err) != exitFailed {
		return p, err
	}
	p.json = err == nil && (strings.HasPrefix(reply.Header.Get("Server"), "srgpd/") || ourRefusal.Match(reply.Body))
	if p.json || strings.HasPrefix(given, "srgp+") {
		return p, nil
	}

	question, _ := xmlrpc.Encode(&xpc.Call{Method: "system.listMethods"})
	reply, err = c.ask(ctx, stranger, http.MethodPost, http.Header{"Content-Type": {"text/xml"}}, question)
	if err != nil {
		return p, err
	}
	_, unreadable := xmlrpc.Decode(reply.Body)
	// SRGP has no 401.
	p.json = reply.Header.Get("Call-State") != ""
	if !p.json && (unreadable == nil || reply.Status == http.StatusUnauthorized) {
		p.bare, err = c.openBare(t, "xmlrpc+"+given)
	}
	return p, err
}
