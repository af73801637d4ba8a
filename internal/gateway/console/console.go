// Package console holds the operator's console: plain files, with no build step,
// that read the gateway's live resources from the browser.
package console

import (
	"cmp"
	"embed"
	"net/http"
	"path"
	"strings"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/srgp/live"
)

// policy is the console's Content-Security-Policy. With Trusted Types required and
// no policy allowed, no text can become markup even by mistake.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed static
var files embed.FS

var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Serve sends one of the console's files, or for "" its page. They hold no data. The page
// comes with 403 to anyone but an admin, and then asks for a key, since a browser
// cannot be told to send one.
func Serve(x *httpio.Exchange, name string) error {
	isPage := name == ""
	if isPage && !strings.HasSuffix(x.R.URL.Path, "/") {
		x.W.Header().Set("Location", "console/")
		return httpio.Refusef(http.StatusMovedPermanently, "the console is at /_/console/")
	}
	name = cmp.Or(name, "index.html")
	body, err := files.ReadFile("static/" + name)
	if err != nil {
		return live.ErrNotFound
	}
	status := http.StatusOK
	if isPage && !x.Caller.Admin {
		status = http.StatusForbidden
	}
	x.W.Header().Set("Content-Security-Policy", policy)
	x.Send(status, contentTypes[path.Ext(name)], body)
	return nil
}
