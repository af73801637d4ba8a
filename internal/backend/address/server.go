package address

import (
	"crypto/tls"
	"encoding/base64"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/units"
)

// Basic returns an Authorization header.
func Basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

// Server returns the way to the backend, with any credentials in its address. It
// connects to nothing yet. secure may be nil.
func (a Address) Server(secure *tls.Config, maxReply units.Size, keepAlive bool) httpconn.Server {
	dial := httpconn.TCP(a.URL, secure)
	if a.Socket != "" {
		dial = httpconn.Unix(a.Socket)
	}
	server := httpconn.Server{URL: a.URL, Authorization: a.Authorization()}
	switch a.framing {
	case overSCGI:
		server.Exchanger = httpconn.NewSCGI(dial, maxReply)
	case overRAP:
		server.Exchanger = &httpconn.RAP{MaxReply: maxReply}
	case overHTTP:
		server.Exchanger = httpconn.New(dial, maxReply, keepAlive)
	}
	return server
}

// Authorization returns the header for the credentials in a dialled address, or "".
func (a Address) Authorization() string {
	if a.URL.User == nil {
		return ""
	}
	password, _ := a.URL.User.Password()
	return Basic(a.URL.User.Username(), password)
}
