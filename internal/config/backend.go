package config

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/excerpt"
)

var backendSchemes = []string{"xmlrpc+http", "xmlrpc+https", "srgp+http", "srgp+https"}

// Backend is a backend's address, taken apart.
type Backend struct {
	// Protocol is what it speaks, such as "xmlrpc".
	Protocol string
	// URL has the scheme of the transport, and any credentials.
	URL *url.URL
}

// ParseBackend reads a backend's address. An error continues the words "the
// backend", and never quotes the address, which may hold a password.
func ParseBackend(address string) (Backend, error) {
	if address == DemoBackend {
		return Backend{Protocol: "demo"}, nil
	}
	scheme, _, found := strings.Cut(strings.ToLower(address), "://")
	known := "one of " + strings.Join(backendSchemes, "://, ") + "://"
	switch {
	case !found || strings.ContainsAny(scheme, ":@"):
		return Backend{}, fmt.Errorf("must start with %s", known)
	case scheme == "http" || scheme == "https":
		return Backend{}, fmt.Errorf("must say what it speaks: write xmlrpc+%[1]s:// or srgp+%[1]s:// in place of %[1]s://", scheme)
	case !slices.Contains(backendSchemes, scheme):
		return Backend{}, fmt.Errorf("has the scheme %s; it must start with %s", excerpt.Quote(scheme), known)
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Fragment != "" {
		return Backend{}, errors.New("is not a URL with a host; in a password, write / # ? and % as %2F %23 %3F and %25")
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return Backend{}, errors.New("has a port that is not from 1 to 65535")
	}
	protocol, transport, _ := strings.Cut(u.Scheme, "+")
	u.Scheme = transport
	return Backend{protocol, u}, nil
}

// String leaves out the credentials and the query, either of which may be secret.
func (b Backend) String() string {
	if b.URL == nil {
		return b.Protocol
	}
	shown := *b.URL
	shown.User, shown.RawQuery = nil, ""
	return b.Protocol + "+" + shown.String()
}
