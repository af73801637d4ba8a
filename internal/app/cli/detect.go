package cli

import (
	"context"
	"net/http"
	"strings"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// detectedServer is an SRGP endpoint, or else a bare XML-RPC server.
type detectedServer struct {
	endpoint *remote.Endpoint
	// isSrgpd says that the endpoint reads the JSON form, which SRGP itself does not have.
	isSrgpd bool
	bare    *bareServer
}

// detect finds out what is at the URL: from its scheme, or else by requests that run nothing.
func (c *connection) detect(ctx context.Context, t *Terminal) (detectedServer, error) {
	address := c.address()
	if lower := strings.ToLower(address); strings.HasPrefix(lower, "xmlrpc+") || strings.HasPrefix(lower, "scgi") {
		bare, err := c.openBare(t, address)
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
	if isSrgpd || strings.HasPrefix(address, "srgp+") {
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
		bare, err := c.openBare(t, "xmlrpc+"+address)
		return detectedServer{bare: bare}, err
	}
	return detectedServer{endpoint: e}, nil
}
