package cli

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// detectedServer is an SRGP endpoint, or else a bare XML-RPC or JSON-RPC server.
type detectedServer struct {
	endpoint *remote.Endpoint
	// isSrgpd says that the endpoint reads the JSON form, which SRGP itself does not have.
	isSrgpd bool
	bare    *bareServer
}

var bareScheme = regexp.MustCompile(`^(xmlrpc\+|jsonrpc1?\+|scgi)`)

// detect finds out what is at the URL: from its scheme, or else by requests that run nothing.
func (c *connection) detect(ctx context.Context, t *Terminal) (detectedServer, error) {
	given := c.address()
	if bareScheme.MatchString(strings.ToLower(given)) {
		bare, err := c.openBare(t, given)
		return detectedServer{bare: bare}, err
	}
	e, err := c.open(t)
	if err != nil {
		return detectedServer{}, err
	}
	keyless, err := c.withoutKey().open(t)
	if err != nil {
		return detectedServer{}, err
	}

	// srgpd is known by how it refuses an empty POLL. Another server may just hang up.
	reply, err := c.sendWithRetries(ctx, keyless, newRequest(wire.Poll, keyless.URL, http.Header{}, nil))
	if err != nil && exitCode(err) != exitFailed {
		return detectedServer{}, err
	}
	isSrgpd := err == nil && (strings.HasPrefix(reply.Header.Get("Server"), "srgpd/") || reply.IsGatewayRefusal())
	if isSrgpd || strings.HasPrefix(given, "srgp+") {
		return detectedServer{endpoint: e, isSrgpd: isSrgpd}, nil
	}

	// The rest are told apart by their answer to a call in XML-RPC.
	listMethods, _ := xmlrpc.Encode(&xpc.Call{Method: "system.listMethods"}) // which has no value that could be refused
	request := newRequest(http.MethodPost, keyless.URL, http.Header{"Content-Type": {"text/xml"}}, listMethods)
	reply, err = c.sendWithRetries(ctx, keyless, request)
	if err != nil {
		return detectedServer{}, err
	}
	if reply.Header.Get("Call-State") != "" || reply.IsGatewayRefusal() {
		return detectedServer{endpoint: e, isSrgpd: true}, nil
	}
	_, decodeErr := xmlrpc.Decode(reply.Body)
	if decodeErr == nil || reply.Status == http.StatusUnauthorized { // SRGP has no 401
		bare, err := c.openBare(t, "xmlrpc+"+given)
		return detectedServer{bare: bare}, err
	}
	if protocol := jsonrpcProtocolOf(reply.Body); protocol != "" { // its complaint at the XML
		bare, err := c.openBare(t, protocol+"+"+given)
		return detectedServer{bare: bare}, err
	}
	return detectedServer{endpoint: e}, nil
}

// jsonrpcProtocolOf returns "" unless a body is an answer in JSON-RPC.
func jsonrpcProtocolOf(body []byte) string {
	f := format.Sniff(body)
	if _, err := format.Stored().Read(call.Payload{Format: f, Body: body}); err != nil {
		return ""
	}
	return map[call.Format]string{call.JSONRPC: address.JSONRPC, call.JSONRPC1: address.JSONRPC1}[f]
}
