package address

import (
	"errors"
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// The protocols. The daemon's newBackend builds each from a package below internal/backend.
const (
	XMLRPC   = "xmlrpc"
	JSONRPC  = "jsonrpc"
	JSONRPC1 = "jsonrpc1"
	REST     = "rest"
	SRGP     = "srgp"
	Workers  = "workers"
	Exec     = "exec"
	Demo     = "demo"
)

// scheme is one way that an address can start.
type scheme struct {
	// prefix is as it is written.
	prefix   string
	protocol string
	// parse reads what follows the prefix into an address that has its Scheme and Protocol.
	parse   func(a *Address, rest string) error
	framing framing
	// unlisted keeps it out of the error that lists the schemes.
	unlisted bool
}

// framing is how a dialled backend's requests are put on a connection.
type framing uint8

const (
	overHTTP framing = iota
	overSCGI
	overRAP
)

var schemes = []scheme{
	{prefix: "xmlrpc+http://", protocol: XMLRPC, parse: parseHTTP},
	{prefix: "xmlrpc+https://", protocol: XMLRPC, parse: parseHTTPS},
	{prefix: "xmlrpc+unix://", protocol: XMLRPC, parse: parseSocket},
	{prefix: "scgi://", protocol: XMLRPC, parse: parseHostAndPort, framing: overSCGI},
	{prefix: "scgi+unix://", protocol: XMLRPC, parse: parseSocket, framing: overSCGI},
	{prefix: "jsonrpc+http://", protocol: JSONRPC, parse: parseHTTP},
	{prefix: "jsonrpc+https://", protocol: JSONRPC, parse: parseHTTPS},
	{prefix: "jsonrpc+unix://", protocol: JSONRPC, parse: parseSocket},
	{prefix: "jsonrpc1+http://", protocol: JSONRPC1, parse: parseHTTP},
	{prefix: "jsonrpc1+https://", protocol: JSONRPC1, parse: parseHTTPS},
	{prefix: "rest+http://", protocol: REST, parse: parseHTTP},
	{prefix: "rest+https://", protocol: REST, parse: parseHTTPS},
	{prefix: "srgp+http://", protocol: SRGP, parse: parseHTTP},
	{prefix: "srgp+https://", protocol: SRGP, parse: parseHTTPS},
	{prefix: "rap://", protocol: XMLRPC, parse: parseHostAndPort, framing: overRAP},
	{prefix: "srgp+rap://", protocol: SRGP, parse: parseHostAndPort, framing: overRAP},
	{prefix: "workers://", protocol: Workers, parse: parseListener},
	{prefix: "workers+tls://", protocol: Workers, parse: parseListener},
	{prefix: "exec:", protocol: Exec, parse: parseCommand},
	{prefix: "demo:", protocol: Demo, parse: parseNothing, unlisted: true},
}

// errNoScheme says how an address that has none of the schemes should start.
func errNoScheme(text string) error {
	var prefixes []string
	for _, s := range schemes {
		if !s.unlisted {
			prefixes = append(prefixes, s.prefix)
		}
	}
	known := "one of " + strings.Join(prefixes, ", ")
	given, _, found := strings.Cut(strings.ToLower(text), "://")
	switch {
	case !found || strings.ContainsAny(given, ":@"):
		return fmt.Errorf("must start with %s", known)
	case given == "http" || given == "https":
		return fmt.Errorf("must say what it speaks: write xmlrpc+%[1]s:// or srgp+%[1]s:// in place of %[1]s://, "+
			"or jsonrpc+%[1]s:// or rest+%[1]s://", given)
	case given == "unix":
		return errors.New("must say what it speaks: write xmlrpc+unix:// or scgi+unix:// in place of unix://")
	}
	return fmt.Errorf("has the scheme %s; it must start with %s", excerpt.Quote(given), known)
}
