package config

import (
	"maps"
	"net/textproto"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/xpc"
)

// ownHeaders are those that the gateway itself writes to a backend, or reads from a caller.
var ownHeaders = strings.Fields(`Accept-Encoding Backend-Authorization Connection Content-Encoding Content-Length
	Content-Type Cookie Expect Idempotency-Key Keep-Alive Not-Before Notify Order-Key Prefer Proxy-Authorization
	Proxy-Connection
	Reference Te Token Traceparent Tracestate Trailer Transfer-Encoding Upgrade Wait`)

var headerName = regexp.MustCompile("^[A-Za-z0-9!#$%&'*+.^_`|~-]+$")

// checkPassing checks what goes to a backend beside a call, and gives headers' names their one spelling.
func (l *loader) checkPassing(key string, e *Endpoint) {
	isDialled := e.Address.URL != nil
	isREST := e.Address.Protocol == address.REST
	if e.Address.Protocol != "" && !isDialled && len(e.PassHeaders)+len(e.Headers) > 0 {
		l.problem(key, "pass_headers and headers are for a backend that is reached over HTTP")
	}
	l.checkFixedHeaders(key+".headers", e)
	l.checkPassedHeaders(key+".pass_headers", e)
	l.checkCredentialsCheck(key+".credentials", e.Credentials)

	switch {
	case e.PassQuery == nil && isDialled && (slices.ContainsFunc(e.EachAddress(), addsCredentials) || isREST):
		e.PassQuery = new(false) // or else a caller's query would act with them, or against the mapping
	case e.PassQuery != nil && *e.PassQuery && e.Address.Protocol != "" && !e.Address.IsRPC():
		l.problem(key+".pass_query", "pass_query is for an XML-RPC backend, or a JSON-RPC one")
	}
}

func addsCredentials(e Endpoint) bool {
	c := e.Credentials
	return c.Authorization != "" || c.Cert != "" || len(e.Headers) > 0 || e.Address.URL.RawQuery != ""
}

// checkFixedHeaders also reads their secrets.
func (l *loader) checkFixedHeaders(key string, e *Endpoint) {
	fixed := map[string]string{}
	for _, given := range slices.Sorted(maps.Keys(e.Headers)) {
		name := l.checkHeaderName(key, given)
		value := l.secret(key+"."+given, e.Headers[given])
		_, repeated := fixed[name]
		switch {
		case repeated:
			l.problem(key, "headers has %s twice", name)
		case strings.ContainsFunc(value, unicode.IsControl):
			l.problem(key, "the header %s must be one line of text", name)
		case name == "Authorization" && (e.Credentials.Authorization != "" || e.Credentials.PassThrough):
			l.problem(key, "the header Authorization would replace the endpoint's credentials: give one or the other")
		}
		fixed[name] = value
	}
	e.Headers = fixed
}

func (l *loader) checkPassedHeaders(key string, e *Endpoint) {
	for i, given := range e.PassHeaders {
		name := l.checkHeaderName(key, given)
		e.PassHeaders[i] = name
		_, isFixed := e.Headers[name]
		switch {
		case name == "Authorization":
			l.problem(key, "Authorization is passed by credentials.pass_through, and not by pass_headers")
		case name == "Host":
			l.problem(key, "a caller's Host names the gateway: give the backend's in headers")
		case isFixed:
			l.problem(key, "%s is in both pass_headers and headers", name)
		}
	}
	// They count as credentials, whose hashes must not depend on the order of a list.
	slices.Sort(e.PassHeaders)
	e.PassHeaders = slices.Compact(e.PassHeaders)
}

func (l *loader) checkHeaderName(key, given string) string {
	name := textproto.CanonicalMIMEHeaderKey(strings.TrimSuffix(strings.TrimSpace(given), ":"))
	switch {
	case !headerName.MatchString(name):
		l.problem(key, "%s: %s is not a header's name", spoken(key), excerpt.Quote(given))
	case slices.Contains(ownHeaders, name):
		l.problem(key, "%s: the gateway handles %s itself", spoken(key), name)
	}
	return name
}

func (l *loader) checkCredentialsCheck(key string, c settings.Credentials) {
	_, err := xpc.Marshal(c.CheckParams)
	switch {
	case c.Check != "" && !c.PassThrough:
		l.problem(key+".check", "credentials.check tries callers' own credentials, so it needs pass_through")
	case c.Check == "" && c.CheckParams != nil:
		l.problem(key+".check_params", "check_params needs a method in credentials.check")
	case err != nil:
		l.problem(key+".check_params", "check_params: %v", err)
	}
}

// checkViaProxy puts the proxy in the backend's address.
func (l *loader) checkViaProxy(key string, e *Endpoint) {
	if e.ViaProxy == "" || e.Address.Protocol == "" {
		return
	}
	text := strings.TrimSpace(l.secret(key, e.ViaProxy))
	if text == "" {
		return // secret has said why
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text // as HTTPS_PROXY may have it
	}
	switch proxy, err := url.Parse(text); {
	case err != nil || proxy.Hostname() == "" || proxy.Scheme != "http" && proxy.Scheme != "https":
		l.problem(key, "via_proxy is the URL of an HTTP proxy, such as http://proxy.example:3128")
	case !e.Address.CanUseProxy():
		l.problem(key, "via_proxy is for a backend that is reached over HTTP or HTTPS, at a host")
	default:
		e.Address.Via = proxy
	}
}
