// Package console holds the operator's console: plain files, with no build step,
// that read the gateway's live resources from the browser.
package console

import (
	"cmp"
	"embed"
	"path"
)

// Policy is the console's Content-Security-Policy. With Trusted Types required and
// no policy allowed, no text can become markup even by mistake.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'; " +
	"form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed static
var files embed.FS

var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// File returns one of the console's files, or for "" its page.
func File(name string) (contentType string, body []byte, ok bool) {
	name = cmp.Or(name, "index.html")
	body, err := files.ReadFile("static/" + name)
	return contentTypes[path.Ext(name)], body, err == nil
}
