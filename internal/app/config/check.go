package config

import (
	"math"
	"net"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/message/format"
)

// MaxWait is the longest that a request may wait for a call.
const MaxWait = 300 * time.Second

// check finds the settings that are well formed and cannot work, and gives the
// rest their one spelling.
func (l *loader) check() {
	c := &l.config
	l.checkListen()
	l.checkStore()
	if c.Log.Format != "text" && c.Log.Format != "json" {
		l.problem("log.format", "log.format is text or json, not %s", excerpt.Quote(c.Log.Format))
	}
	for i, host := range c.Hosts {
		c.Hosts[i] = hostName(host)
		if c.Hosts[i] == "" {
			l.problem("hosts", "hosts holds names such as \"gateway.example\", not %s", excerpt.Quote(host))
		}
	}
	l.checkWait("wait", c.Wait)
	l.checkPositive("retention", c.Retention)
	if c.Remember.Duration < c.Retention.Duration {
		key := "remember"
		if l.origins[key] == "" {
			key = "retention"
		}
		l.problem(key, "remember (%v) must be at least retention (%v)", c.Remember, c.Retention)
	}
	l.checkPositive("limits.stall", c.Limits.Stall)
	l.checkSize("limits.request", c.Limits.Request)
	l.checkSize("limits.reply", c.Limits.Reply)
	l.checkRange("limits.depth", c.Limits.Depth, 1, valuepath.CeilingDepth-10)
	l.checkRange("limits.digits", c.Limits.Digits, 19, format.MostDigits)

	if len(c.Endpoints)+len(c.Proxies) == 0 {
		l.problem("", "there is no endpoint: give --endpoint /PATH=BACKEND, or an [[endpoint]] table in --config FILE, or try --demo")
	}
	for i := range c.Endpoints {
		l.checkEndpoint("endpoint."+strconv.Itoa(i), &c.Endpoints[i], c.Endpoints[:i])
	}
	l.checkProxies()
	l.checkTLS()
	l.checkNotify()
	l.checkClients()
}

// hostName takes the name from "name", "name:port" or a URL.
func hostName(text string) string {
	if !strings.Contains(text, "//") {
		text = "//" + text
	}
	if u, err := url.Parse(text); err == nil {
		return strings.TrimSuffix(u.Hostname(), ".")
	}
	return ""
}

func (l *loader) checkListen() {
	c := &l.config
	c.Listen = strings.TrimSuffix(strings.TrimPrefix(c.Listen, "http://"), "/")
	if _, err := strconv.Atoi(c.Listen); err == nil {
		c.Listen = "127.0.0.1:" + c.Listen
	}
	_, port, err := net.SplitHostPort(c.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		l.problem("listen", "listen is an address and a port, such as 127.0.0.1:8642, not %s", excerpt.Quote(c.Listen))
		return
	}
	if !c.OnLoopback() && !c.AllowAnonymous && len(c.Clients) == 0 && c.TLS.ClientCA == "" {
		l.problem("listen", "%s is open to other machines, and anyone who can connect could call the backends: listen on 127.0.0.1, add a [[client]], or accept that with --allow-anonymous", c.Listen)
	}
}

var pathText = regexp.MustCompile(`^[A-Za-z0-9._~/-]{1,200}$`)

func (l *loader) checkEndpoint(key string, e *Endpoint, earlier []Endpoint) {
	if e.Path == "" {
		l.problem(key, `an endpoint needs a path, such as "/odoo"`)
	} else {
		e.Path = cleanPath(e.Path)
		l.checkPath(key+".path", e.Path, earlier)
	}
	switch {
	case e.Backend != "":
		var err error
		e.Address, err = address.Parse(e.Backend)
		if err != nil {
			l.problem(key+".backend", "the backend of %s %v", e.Path, err)
		} else if e.Address.URL != nil {
			e.Address.Socket = l.path(key+".backend", e.Address.Socket)
			l.checkCredentials(key+".credentials", &e.Credentials, e.Address.URL)
		}
		if err == nil {
			l.checkWorkers(key, e)
		}
	case e.MovedTo == "":
		l.problem(key, `%s needs a backend, such as "xmlrpc+http://127.0.0.1:9001/RPC2"`, e.Path)
	}
	if target, err := url.Parse(e.MovedTo); e.MovedTo != "" &&
		(err != nil || target.Host == "" && (!strings.HasPrefix(e.MovedTo, "/") || cleanPath(e.MovedTo) == e.Path)) {
		l.problem(key+".moved_to", "moved_to is a URL, or another path that starts with /")
	}

	if l.origins[key+".wait"] == "" {
		e.Wait = l.config.Wait
	} else {
		l.checkWait(key+".wait", e.Wait)
	}
	l.checkRange(key+".concurrency", e.Concurrency, 1, 100_000)
	l.checkRange(key+".queue", e.Queue, 1, math.MaxInt32)
	l.checkRange(key+".attempts", e.Attempts, 1, 1000)
	l.checkPositive(key+".timeout", e.Timeout)
	l.checkPositive(key+".queue_timeout", e.QueueTimeout)
	for _, status := range e.RetryOn {
		l.checkRange(key+".retry_on", status, 300, 599)
	}
	// "Local" would mean something else on another machine, and zones are stored.
	if _, err := time.LoadLocation(e.Timezone); err != nil || e.Timezone == "Local" {
		l.problem(key+".timezone", `%s is not a time zone such as "Europe/Paris"`, excerpt.Quote(e.Timezone))
	}
	l.checkMethodList(key+".allow", e.Allow)
	l.checkMethodList(key+".deny", e.Deny)
	l.checkMethodList(key+".idempotent", e.Idempotent)
	l.checkDialect(key, e)
	l.checkMethods(key, e.Methods)
	l.checkViews(key, e)
	for alias, method := range e.Aliases {
		if alias == "" || method == "" {
			l.problem(key+".aliases", "an alias and its method must both have a name")
		}
	}
}

func (l *loader) checkPath(key, p string, earlier []Endpoint) {
	below := func(inner, outer string) bool {
		outer = strings.TrimSuffix(outer, "/")
		return strings.HasPrefix(inner+"/", outer+"/calls/") || strings.HasPrefix(inner+"/", outer+"/views/")
	}
	switch {
	case !pathText.MatchString(p) || path.Clean(p) != p:
		l.problem(key, "the path %s must be letters, digits and . _ ~ -, in parts joined by /", excerpt.Quote(p))
	case strings.HasPrefix(p+"/", "/_/"):
		l.problem(key, "the path %s is taken: /_/ is for the gateway's own routes", p)
	case slices.ContainsFunc(earlier, func(e Endpoint) bool { return e.Path == p }):
		l.problem(key, "two endpoints have the path %s", p)
	case slices.ContainsFunc(earlier, func(e Endpoint) bool { return below(p, e.Path) || below(e.Path, p) }):
		l.problem(key, "the path %s clashes with another endpoint: each owns calls/ and views/ below its path", p)
	}
}

func (l *loader) checkRange(key string, n, least, most int) {
	if n < least || n > most {
		l.problem(key, "%s must be from %d to %d, not %d", spoken(key), least, most, n)
	}
}

func (l *loader) checkPositive(key string, d units.Duration) {
	if d.Duration <= 0 {
		l.problem(key, "%s must be more than 0", spoken(key))
	}
}

func (l *loader) checkWait(key string, d units.Duration) {
	if d.Duration > MaxWait {
		l.problem(key, "%s must be at most %v, not %v", spoken(key), duration(MaxWait), d)
	}
}

func (l *loader) checkSize(key string, size units.Size) {
	const least, most units.Size = 1 << 10, 2<<30 - 2
	if size < least || size > most {
		l.problem(key, "%s must be at least %v and under 2 GiB, not %v", key, least, size)
	}
}
