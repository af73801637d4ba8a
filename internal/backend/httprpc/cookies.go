package httprpc

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A session holds each cookie under this prefix and its name, as the Unix time at
// which it expires (or 0), a space, and its value.
//
// Domain, Path and Secure are ignored. A cookie goes back only to the one URL
// that set it, and a backend that thinks itself behind a public name would
// otherwise set cookies that could never be returned.
const cookiePrefix = "cookie "

func cookieHeader(session map[string]string, now time.Time) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(session)) {
		name, isCookie := strings.CutPrefix(key, cookiePrefix)
		until, value, _ := strings.Cut(session[key], " ")
		if expires, _ := strconv.ParseInt(until, 10, 64); isCookie && (expires == 0 || now.Unix() < expires) {
			pairs = append(pairs, name+"="+value)
		}
	}
	return strings.Join(pairs, "; ")
}

// cookieChanges reads a reply's cookies as changes to a session.
func cookieChanges(header http.Header, now time.Time) (changes map[string]string) {
	for _, line := range header["Set-Cookie"] {
		// The value is kept as it came: net/http drops one with a quote or a backslash.
		pair, attributes, _ := strings.Cut(line, ";")
		name, value, ok := strings.Cut(pair, "=")
		cookie, err := http.ParseSetCookie("x=;" + attributes)
		name = strings.TrimSpace(name)
		if !ok || name == "" || err != nil {
			continue
		}
		var expires int64
		if cookie.MaxAge != 0 {
			expires = now.Unix() + int64(min(cookie.MaxAge, 1<<30))
		} else if !cookie.Expires.IsZero() {
			expires = max(cookie.Expires.Unix(), 1)
		}
		if changes == nil {
			changes = map[string]string{}
		}
		changes[cookiePrefix+name] = ""
		if expires == 0 || now.Unix() < expires {
			changes[cookiePrefix+name] = strconv.FormatInt(expires, 10) + " " + strings.TrimSpace(value)
		}
	}
	return changes
}
