package endpoint

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
)

// Passed is what a caller brings for the backend. All of it counts as credentials.
type Passed struct {
	Authorization, Cookie, Query string
	// Fields are the headers that pass_headers lists.
	Fields call.Header
}

// Header is as the backend is sent it.
func (p Passed) Header() call.Header {
	return call.Header("").With("Authorization", p.Authorization).With("Cookie", p.Cookie) + p.Extras()
}

// Extras are the credentials that are neither Authorization nor cookies.
func (p Passed) Extras() call.Header { return p.Fields.With(call.QueryField, p.Query) }

// PassesQuery reports whether the query string of a caller with a rule goes on to the
// backend. Unless the settings say, it does not where it could get round a rule.
func (e *Endpoint) PassesQuery(clientRule pattern.Rule) bool {
	if e.PassQuery != nil {
		return *e.PassQuery
	}
	return e.rule.Open() && clientRule.Open()
}

// maxUser bounds a name that is kept in records and log lines.
const maxUser = 128

// User returns the name in an Authorization header, or "". Nothing has checked it yet.
func (e *Endpoint) User(authorization string) string {
	if authorization == "" {
		return ""
	}
	name := ""
	switch scheme, credentials, _ := strings.Cut(authorization, " "); {
	case strings.EqualFold(scheme, "Basic"):
		name = basicUser(credentials)
	case strings.EqualFold(scheme, "Digest"):
		name = digestUser(credentials)
	case e.dialect.User != nil:
		name = e.dialect.User(scheme, strings.TrimSpace(credentials))
	}
	if len(name) > maxUser || strings.ContainsFunc(name, unicode.IsControl) {
		return ""
	}
	if !utf8.ValidString(name) { // old clients send Latin-1
		return strconv.QuoteToASCII(name)
	}
	return name
}

// Services that take an API key as a Basic name want no password with it, or one of these.
var placeholderPasswords = []string{"x", "x-oauth-basic", "api_token"}

const shortestAPIKey = 16

// basicUser finds no name where that is an API key, which must stay out of the log.
func basicUser(credentials string) string {
	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(credentials))
	name, password, _ := strings.Cut(string(decoded), ":")
	isKey := len(name) >= shortestAPIKey && slices.Contains(placeholderPasswords, strings.ToLower(password))
	if err != nil || password == "" || isKey {
		return ""
	}
	return name
}

var digestName = regexp.MustCompile(`(?i)(?:^|[\s,])username\s*=\s*(?:"([^"\\]*(?:\\.[^"\\]*)*)"|([^\s,"]+))`)

// digestUser finds no name where there may be two, since the backend might check the other.
func digestUser(credentials string) string {
	match := digestName.FindStringSubmatch(credentials)
	if match == nil {
		return ""
	}
	rest := strings.Replace(credentials, match[0], "", 1)
	if strings.Contains(strings.ToLower(rest), "username") {
		return ""
	}
	return match[1] + match[2]
}
