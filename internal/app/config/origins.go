package config

import (
	"net/url"
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// checkOrigins spells each of origins as a browser's Origin header does.
func (l *loader) checkOrigins() {
	for i, text := range l.config.Origins {
		u, err := url.Parse(strings.TrimSpace(text))
		switch {
		case strings.Contains(text, "*"):
			l.problem("origins", "origins has no wildcards, since any page that it matches may call: list each, and not %s",
				excerpt.Quote(text))
		case err != nil || u.Scheme == "" || u.Hostname() == "" || u.User != nil:
			l.problem("origins", "origins holds origins such as \"https://shop.example\", not %s", excerpt.Quote(text))
		case strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "":
			l.problem("origins", "a browser does not say which of an origin's pages is calling, so write %s, and not %s",
				excerpt.Quote(wire.Origin(u)), excerpt.Quote(text))
		case strings.ContainsFunc(u.Host, func(r rune) bool { return r > unicode.MaxASCII }):
			l.problem("origins", "a browser sends a host's name in ASCII, so write %s in its xn-- form", excerpt.Quote(text))
		default:
			l.config.Origins[i] = wire.Origin(u)
		}
	}
}
