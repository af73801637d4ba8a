package cli

import (
	"bytes"
	"context"
	"net/http"
	"strings"

	"github.com/srgpd/srgpd/internal/remote"
	"github.com/srgpd/srgpd/internal/wire"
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

// meet finds out what is at the URL, unless that says, by questions that run nothing.
func (c *connection) meet(ctx context.Context, t *Terminal) (p peer, err error) {
	given := c.address()
	if scheme := strings.ToLower(given); strings.HasPrefix(scheme, "xmlrpc+") || strings.HasPrefix(scheme, "scgi") {
		p.bare, err = c.openBare(t, given)
		return p, err
	}
	if p.endpoint, err = c.open(t); err != nil {
		return p, err
	}
	reply, err := c.ask(ctx, p.endpoint, wire.Poll, http.Header{}, nil)
	if err != nil && exitCode(err) != exitFailed {
		return p, err
	}
	p.json = err == nil && (strings.HasPrefix(reply.Header.Get("Server"), "srgpd/") || bytes.HasPrefix(reply.Body, []byte("a POLL needs a Reference")))
	if p.json || strings.HasPrefix(given, "srgp+") {
		return p, nil
	}

	question, _ := xmlrpc.Encode(&xpc.Call{Method: "system.listMethods"})
	if reply, err = c.ask(ctx, p.endpoint, http.MethodPost, http.Header{"Content-Type": {"text/xml"}}, question); err != nil {
		return p, err
	}
	_, unreadable := xmlrpc.Decode(reply.Body)
	// SRGP has no 401.
	if p.json = reply.Header.Get("Call-State") != ""; !p.json && (unreadable == nil || reply.Status == http.StatusUnauthorized) {
		p.bare, err = c.openBare(t, "xmlrpc+"+given)
	}
	return p, err
}
