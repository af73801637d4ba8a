package config

import (
	"crypto/tls"
	"net/url"
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/protocol/certs"
)

// TLS is the [tls] table.
type TLS struct {
	Cert              string `toml:"cert"`
	Key               string `toml:"key"`
	ClientCA          string `toml:"client_ca"`
	RequireClientCert bool   `toml:"require_client_cert"`

	// Loaded is nil if the daemon speaks plain HTTP.
	Loaded *tls.Config
}

func (l *loader) checkTLS() {
	t := &l.config.TLS
	if *t == (TLS{}) {
		return
	}
	pair, err := certs.Pair(l.path("tls.cert", t.Cert), l.path("tls.key", t.Key))
	if t.Cert == "" {
		l.problem("tls", "TLS needs the gateway's own certificate, in tls.cert")
	} else if err != nil {
		l.problem("tls.cert", "tls.cert: %v", err)
	}
	t.Loaded = &tls.Config{Certificates: pair}
	t.Loaded.ClientCAs, err = certs.Pool(l.path("tls.client_ca", t.ClientCA))
	switch {
	case err != nil:
		l.problem("tls.client_ca", "tls.client_ca: %v", err)
	case t.ClientCA == "" && t.RequireClientCert:
		l.problem("tls.require_client_cert", "require_client_cert needs tls.client_ca, to check certificates against")
	case t.ClientCA == "":
	case t.RequireClientCert || len(l.config.Clients) == 0:
		// With no clients, a certificate that could be left out would guard nothing.
		t.Loaded.ClientAuth = tls.RequireAndVerifyClientCert
	default:
		t.Loaded.ClientAuth = tls.VerifyClientCertIfGiven
	}
}

func (l *loader) checkCredentials(key string, c *settings.Credentials, backend *url.URL) {
	user := l.secret(key+".user", c.User)
	password := l.secret(key+".password", c.Password)
	bearer := l.secret(key+".bearer", c.Bearer)
	if backend.User != nil && user == "" {
		user = backend.User.Username()
	}
	if inAddress, given := backend.User.Password(); given && password != "" {
		l.problem(key+".password", "the backend's address has a password already")
	} else if given {
		password = inAddress
	}
	switch basic := user+password != ""; {
	case basic && bearer != "", c.PassThrough && (basic || bearer != ""):
		l.problem(key, "a backend's credentials are a user and a password, or bearer, or pass_through: give one")
	case strings.ContainsFunc(bearer, unicode.IsControl):
		l.problem(key+".bearer", "bearer is one line of text")
	case basic:
		c.Authorization = httpconn.Basic(user, password)
	case bearer != "":
		c.Authorization = "Bearer " + bearer
	}

	if c.CA+c.Cert+c.Key == "" {
		return
	}
	var err error
	c.TLS, err = certs.Dialing(l.path(key+".ca", c.CA), l.path(key+".cert", c.Cert), l.path(key+".key", c.Key))
	if err != nil {
		l.problem(key, "%s: %v", spoken(key), err)
	} else if backend.Scheme != "https" {
		l.problem(key, "ca, cert and key are for a backend that uses https")
	}
}
