package address

import (
	"crypto/tls"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/units"
)

// Server returns the way to the backend, with any credentials in its address. It
// connects to nothing yet. secure may be nil.
func (a Address) Server(secure *tls.Config, maxReply units.Size, keepAlive bool) httpconn.Server {
	var exchanger httpconn.Exchanger
	switch a.framing {
	case overSCGI:
		exchanger = httpconn.NewSCGI(a.dial(secure), maxReply)
	case overRAP:
		exchanger = &httpconn.RAP{MaxReply: maxReply}
	case overHTTP:
		exchanger = httpconn.New(a.dial(secure), maxReply, keepAlive)
	}
	server := httpconn.NewServer(exchanger, a.URL)
	server.Authorization = a.Authorization()
	return server
}

func (a Address) dial(secure *tls.Config) httpconn.Dial {
	switch {
	case a.Socket != "":
		return httpconn.Unix(a.Socket)
	case a.Via != nil:
		return httpconn.Tunnel(a.Via, a.URL, secure)
	}
	return httpconn.TCP(a.URL, secure)
}

// CanUseProxy reports whether the backend is dialled over HTTP, at a host.
func (a Address) CanUseProxy() bool { return a.URL != nil && a.Socket == "" && a.framing == overHTTP }

// Authorization returns the header for the credentials in a dialled address, or "".
func (a Address) Authorization() string {
	if a.URL.User == nil {
		return ""
	}
	password, _ := a.URL.User.Password()
	return httpconn.Basic(a.URL.User.Username(), password)
}
