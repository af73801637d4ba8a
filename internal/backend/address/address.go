// Package address reads a backend's address, and says how to reach it.
package address

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
)

// Demo is the address of the service behind --demo.
const Demo = "demo:"

var schemes = []string{"xmlrpc+http", "xmlrpc+https", "xmlrpc+unix", "scgi", "scgi+unix", "srgp+http", "srgp+https", "rap", "srgp+rap", "workers", "workers+tls"}

// usualPath is where an XML-RPC server listens if its address names no path.
const usualPath = "/RPC2"

// Address is a backend's address, taken apart.
type Address struct {
	// Scheme is as it was written, and Protocol what the backend speaks:
	// "xmlrpc", "srgp", "exec", "workers" or "demo".
	Scheme, Protocol string
	// URL is what is asked for, with any credentials. It is nil unless the backend is dialled.
	URL *url.URL
	// Socket is the path of a Unix socket, which is dialled in place of URL's host.
	Socket string
	// Command is a worker's program and arguments, and Listen where workers dial in.
	Command []string
	Listen  string
}

// Parse reads an address. An error continues the words "the backend", and never
// quotes the address, which may hold a password.
func Parse(text string) (Address, error) {
	if text == Demo {
		return Address{Protocol: "demo"}, nil
	}
	if command, ok := strings.CutPrefix(text, "exec:"); ok {
		words, err := splitCommand(command)
		return Address{Scheme: "exec", Protocol: "exec", Command: words}, err
	}
	scheme, rest, found := strings.Cut(text, "://")
	known := "one of " + strings.Join(schemes, "://, ") + "://, exec:"
	scheme = strings.ToLower(scheme)
	switch {
	case !found || strings.ContainsAny(scheme, ":@"):
		return Address{}, fmt.Errorf("must start with %s", known)
	case scheme == "http" || scheme == "https":
		return Address{}, fmt.Errorf("must say what it speaks: write xmlrpc+%[1]s:// or srgp+%[1]s:// in place of %[1]s://", scheme)
	case scheme == "unix":
		return Address{}, errors.New("must say what it speaks: write xmlrpc+unix:// or scgi+unix:// in place of unix://")
	case !slices.Contains(schemes, scheme):
		return Address{}, fmt.Errorf("has the scheme %s; it must start with %s", excerpt.Quote(scheme), known)
	case strings.HasPrefix(scheme, "workers"):
		return parseListener(scheme, strings.TrimSuffix(rest, "/"))
	}

	a := Address{Scheme: scheme, Protocol: "xmlrpc"}
	protocol, transport, _ := strings.Cut(scheme, "+")
	if protocol == "srgp" {
		a.Protocol = protocol
	}
	var err error
	if transport == "unix" {
		a.Socket, rest, err = splitSocket(rest)
		if err != nil {
			return Address{}, err
		}
	}
	if transport != "https" {
		transport = "http"
	}
	a.URL, err = url.Parse(transport + "://" + rest)
	if err != nil || a.URL.Hostname() == "" || a.URL.Fragment != "" {
		return Address{}, errors.New("is not a URL with a host; in a password, write / # ? and % as %2F %23 %3F and %25")
	}
	if port, err := strconv.ParseUint(a.URL.Port(), 10, 16); (a.URL.Port() != "" || scheme == "scgi" || strings.HasSuffix(scheme, "rap")) && (err != nil || port == 0) {
		return Address{}, errors.New("needs a port from 1 to 65535")
	}
	if a.URL.Path == "" && a.Protocol == "xmlrpc" {
		a.URL.Path = usualPath // as Python's client has it
	}
	return a, nil
}

func parseListener(scheme, listen string) (Address, error) {
	_, port, _ := net.SplitHostPort(listen)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || strings.Contains(listen, "@") {
		return Address{}, errors.New("needs an address and a port to listen on, and no more, as in workers://127.0.0.1:8643")
	}
	return Address{Scheme: scheme, Protocol: "workers", Listen: listen}, nil
}

// splitSocket reads [USER:PASSWORD@]SOCKET[:/PATH], and returns the rest as a URL's.
func splitSocket(text string) (socket, rest string, err error) {
	credentials := ""
	if i := strings.LastIndexByte(text[:strings.IndexByte(text+"/", '/')], '@'); i >= 0 {
		credentials = text[:i+1]
		text = text[i+1:]
	}
	socket, path, hasPath := strings.Cut(text, ":/")
	if hasPath {
		path = "/" + path
	}
	if inHome, ok := strings.CutPrefix(socket, "~/"); ok {
		var home string
		home, err = os.UserHomeDir()
		socket = filepath.Join(home, inHome)
	}
	if err != nil || !strings.HasPrefix(socket, "/") && !strings.HasPrefix(socket, "./") && !filepath.IsAbs(socket) {
		return "", "", errors.New("needs its socket's path, as in xmlrpc+unix:///run/supervisor.sock, with three slashes")
	}
	return socket, credentials + "localhost" + path, nil
}

// String leaves out the credentials, the query and a command's arguments, any of which may be secret.
func (a Address) String() string {
	switch {
	case a.Command != nil:
		return "exec:" + a.Command[0]
	case a.Listen != "":
		return a.Scheme + "://" + a.Listen
	case a.URL == nil:
		return a.Protocol
	case a.Socket == "":
		return a.Scheme + "://" + a.URL.Host + a.URL.EscapedPath()
	case a.URL.Path == usualPath:
		return a.Scheme + "://" + a.Socket
	}
	return a.Scheme + "://" + a.Socket + ":" + a.URL.EscapedPath()
}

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
	server := httpconn.Server{Exchanger: httpconn.New(dial, maxReply, keepAlive), URL: a.URL}
	if strings.HasPrefix(a.Scheme, "scgi") {
		server.Exchanger = httpconn.NewSCGI(dial, maxReply)
	} else if strings.HasSuffix(a.Scheme, "rap") {
		server.Exchanger = &httpconn.RAP{MaxReply: maxReply}
	}
	if password, _ := a.URL.User.Password(); a.URL.User != nil {
		server.Authorization = Basic(a.URL.User.Username(), password)
	}
	return server
}
