package gateway

import (
	"net/http"
	"path"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// A person who opens a page cannot add a header to it, or read a hint and try another
// path. So a browser's visit gets challenges and redirects, where a program gets a refusal.

// isVisit reports whether a person is opening a page in a browser.
func (x *exchange) isVisit() bool { return x.R.Method == http.MethodGet && x.IsNavigation() }

// redirect takes a relative location, which holds behind a proxy that adds a prefix.
func (x *exchange) redirect(location string) error {
	x.W.Header().Set("Location", location)
	x.SendText(http.StatusFound, "see "+location)
	return nil
}

// addLastSlash sends a browser to the same page as a directory.
func (x *exchange) addLastSlash() error {
	location := "./" + path.Base(x.R.URL.EscapedPath()) + "/"
	if x.R.URL.RawQuery != "" {
		location += "?" + x.R.URL.RawQuery
	}
	return x.redirect(location)
}

// challenge has a browser ask its user for a name and a password.
func (x *exchange) challenge(realm, text string) error {
	x.W.Header().Set("Www-Authenticate", "Basic realm="+strconv.QuoteToASCII(realm)+`, charset="UTF-8"`)
	return httpio.Refusef(http.StatusUnauthorized, "%s", text)
}

// refuseUnidentified asks a browser's user for a client's name and key.
func (x *exchange) refuseUnidentified(refusal error) error {
	if !x.isVisit() || x.Anywhere {
		return refusal
	}
	return x.challenge("srgpd", "sign in with a client's name, and its key as the password")
}

// askForBackendLogin asks a browser's user for the credentials that an endpoint passes through.
func (x *exchange) askForBackendLogin(endpoint, text string) error {
	// A browser sends a login, unasked, to all of the page's directory. Without the slash, that has other backends in it.
	if !strings.HasSuffix(x.R.URL.Path, "/") {
		return x.addLastSlash()
	}
	return x.challenge("the backend of "+endpoint, text)
}
