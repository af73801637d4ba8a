package config

import (
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/settings"
)

// Proxy is one [[proxy]] table.
type Proxy struct {
	Path        string               `toml:"path"`
	URL         string               `toml:"url"`
	KeepHost    bool                 `toml:"keep_host"`
	Scripts     bool                 `toml:"scripts"`
	Concurrency int                  `toml:"concurrency"`
	Credentials settings.Credentials `toml:"credentials"`

	// Target is URL, less its credentials.
	Target *url.URL
}

func (p *Proxy) setDefaults() { *p = Proxy{Concurrency: 8191} }

// addProxies adds each proxy, or changes the URL of one that an earlier source gave.
func (l *loader) addProxies(origin string, specs []string) {
	for _, spec := range specs {
		at, target, ok := strings.Cut(spec, "=")
		if !ok || strings.Contains(at, ":") {
			l.problems = append(l.problems, errors.New(origin+": write /PATH=URL, such as /app=http://127.0.0.1:8080"))
			continue
		}
		i := slices.IndexFunc(l.config.Proxies, func(p Proxy) bool { return cleanPath(p.Path) == cleanPath(at) })
		if i < 0 || l.origins["proxy."+strconv.Itoa(i)+".url"] == origin {
			var p Proxy
			p.setDefaults()
			p.Path = at
			i = len(l.config.Proxies)
			l.config.Proxies = append(l.config.Proxies, p)
			l.origins["proxy."+strconv.Itoa(i)] = origin
		}
		l.config.Proxies[i].URL = target
		l.origins["proxy."+strconv.Itoa(i)+".url"] = origin
	}
}

func (l *loader) checkProxies() {
	c := &l.config
	for i := range c.Proxies {
		key := "proxy." + strconv.Itoa(i)
		p := &c.Proxies[i]
		given := p.Path
		p.Path = cleanPath(p.Path)
		switch {
		case given == "" || !settings.ValidPath(p.Path) || isReserved(p.Path):
			l.problem(key+".path", `a proxy needs a path such as "/app", outside /_/, and not %s`, excerpt.Quote(given))
		case slices.ContainsFunc(c.Endpoints, func(e Endpoint) bool { return e.Path == p.Path }),
			slices.ContainsFunc(c.Proxies[:i], func(other Proxy) bool { return other.Path == p.Path }):
			l.problem(key+".path", "an endpoint or another proxy has the path %s", p.Path)
		}
		l.checkRange(key+".concurrency", p.Concurrency, 1, 1_000_000)
		target, err := url.Parse(p.URL)
		if err != nil || !canProxyTo(target) {
			l.problem(key+".url", "the proxy %s needs a URL that starts http://, https:// or rap://HOST:PORT", p.Path)
			continue
		}
		l.checkCredentials(key+".credentials", &p.Credentials, target)
		if p.Credentials.Check != "" || p.Credentials.CheckParams != nil {
			l.problem(key+".credentials", "credentials.check is for an endpoint: a proxy keeps no answers")
		}
		target.User = nil
		p.Target = target
	}
}

func canProxyTo(target *url.URL) bool {
	if target.Hostname() == "" || target.Fragment != "" {
		return false
	}
	return target.Scheme == "http" || target.Scheme == "https" || target.Scheme == "rap" && target.Port() != ""
}
