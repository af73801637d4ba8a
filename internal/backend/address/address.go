// Package address reads a backend's address, and says how to reach it. schemes.go lists the kinds of address.
package address

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// usualPath is where an XML-RPC server listens if its address names no path, as Python's client has it.
const usualPath = "/RPC2"

// Address is a backend's address, taken apart.
type Address struct {
	// Scheme is how it starts, in lower case, and Protocol what the backend speaks.
	Scheme, Protocol string
	// URL is what is asked for, with any credentials. It is nil unless the backend is dialled.
	URL *url.URL
	// Socket is the path of a Unix socket, which is dialled in place of URL's host.
	Socket string
	// Command is a worker's program and arguments, and Listen where workers dial in.
	Command []string
	Listen  string
	// Via is an HTTP proxy to dial it through, or nil. It is no part of the text.
	Via *url.URL

	framing framing
}

// Parse reads an address. An error continues the words "the backend", and never
// quotes the address, which may hold a password.
func Parse(text string) (Address, error) {
	for _, s := range schemes {
		if len(text) < len(s.prefix) || !strings.EqualFold(text[:len(s.prefix)], s.prefix) {
			continue
		}
		a := Address{Scheme: strings.TrimRight(s.prefix, ":/"), Protocol: s.protocol, framing: s.framing}
		if err := s.parse(&a, text[len(s.prefix):]); err != nil {
			return Address{}, err
		}
		return a, nil
	}
	return Address{}, errNoScheme(text)
}

func parseNothing(a *Address, rest string) error {
	if rest != "" {
		return fmt.Errorf("must be %s: and no more", a.Scheme)
	}
	return nil
}

func parseCommand(a *Address, rest string) (err error) {
	a.Command, err = splitCommand(rest)
	return err
}

func parseHTTP(a *Address, rest string) error { return parseURL(a, "http://"+rest) }

func parseHTTPS(a *Address, rest string) error { return parseURL(a, "https://"+rest) }

var errPort = errors.New("needs a port from 1 to 65535")

// parseHostAndPort is for a scheme that has no usual port.
func parseHostAndPort(a *Address, rest string) error {
	if err := parseHTTP(a, rest); err != nil {
		return err
	}
	if a.URL.Port() == "" {
		return errPort
	}
	return nil
}

func parseURL(a *Address, text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Fragment != "" {
		return errors.New("is not a URL with a host; in a password, write / # ? and % as %2F %23 %3F and %25")
	}
	if u.Port() != "" && !isPort(u.Port()) {
		return errPort
	}
	if u.Path == "" && a.Protocol == XMLRPC {
		u.Path = usualPath
	}
	a.URL = u
	return nil
}

func isPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port != 0
}

func parseListener(a *Address, rest string) error {
	a.Listen = strings.TrimSuffix(rest, "/")
	if _, port, _ := net.SplitHostPort(a.Listen); !isPort(port) || strings.Contains(a.Listen, "@") {
		return errors.New("needs an address and a port to listen on, and no more, as in workers://127.0.0.1:8643")
	}
	return nil
}

// parseSocket reads [USER:PASSWORD@]SOCKET[:/PATH].
func parseSocket(a *Address, rest string) error {
	beforeSlash, _, _ := strings.Cut(rest, "/")
	credentials := rest[:strings.LastIndexByte(beforeSlash, '@')+1]
	socket, path, hasPath := strings.Cut(rest[len(credentials):], ":/")
	if hasPath {
		path = "/" + path
	}
	if inHome, ok := strings.CutPrefix(socket, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			socket = filepath.Join(home, inHome)
		}
	}
	if !strings.HasPrefix(socket, "/") && !strings.HasPrefix(socket, "./") && !filepath.IsAbs(socket) {
		return errors.New("needs its socket's path, as in xmlrpc+unix:///run/supervisor.sock, with three slashes")
	}
	a.Socket = socket
	return parseHTTP(a, credentials+"localhost"+path)
}

// IsRPC reports whether the backend speaks XML-RPC or JSON-RPC.
func (a Address) IsRPC() bool {
	return a.Protocol == XMLRPC || a.Protocol == JSONRPC || a.Protocol == JSONRPC1
}

// String leaves out the credentials, the query and a command's arguments, any of which may be secret.
func (a Address) String() string {
	switch {
	case a.Command != nil:
		return "exec:" + a.Command[0]
	case a.Listen != "":
		return a.Scheme + "://" + a.Listen
	case a.URL == nil:
		return a.Scheme + ":"
	case a.Socket == "":
		return a.Scheme + "://" + a.URL.Host + a.URL.EscapedPath()
	case a.URL.Path == usualPath && a.Protocol == XMLRPC, a.URL.Path == "":
		return a.Scheme + "://" + a.Socket
	}
	return a.Scheme + "://" + a.Socket + ":" + a.URL.EscapedPath()
}
