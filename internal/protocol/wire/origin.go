package wire

import (
	"net/http"
	"net/url"
	"strings"
)

// Origin returns a URL's scheme, host and port, in one spelling.
func Origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	switch u.Scheme {
	case "http":
		host = strings.TrimSuffix(host, ":80")
	case "https":
		host = strings.TrimSuffix(host, ":443")
	}
	return u.Scheme + "://" + host
}

// RedirectTarget returns where a redirect from a URL leads. It reports false if
// there is no Location, or if following it would give up TLS.
func RedirectTarget(from *url.URL, header http.Header) (*url.URL, bool) {
	location := header.Get("Location")
	to, err := from.Parse(location)
	if err != nil || location == "" {
		return nil, false
	}
	return to, to.Scheme == "https" || to.Scheme == from.Scheme
}

// SharesCredentials reports whether credentials for one URL may be sent to
// another: it is at the same origin, or is that origin's upgrade to TLS.
func SharesCredentials(from, to *url.URL) bool {
	return Origin(from) == Origin(to) || Origin(to) == strings.Replace(Origin(from), "http://", "https://", 1)
}
