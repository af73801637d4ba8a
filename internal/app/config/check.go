package config

import (
	"math"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/message/format"
)

// MaxWait is the longest that a request may wait for a call.
const MaxWait = 300 * time.Second

// leastMemory leaves room for a few messages of every kind.
const leastMemory units.Size = 16 << 20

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
	l.checkOrigins()
	l.checkWait("wait", c.Wait)
	l.checkPositive("retention", c.Retention)
	if c.Remember < c.Retention {
		key := "remember"
		if l.origins[key] == "" {
			key = "retention"
		}
		l.problem(key, "remember (%v) must be at least retention (%v)", readable(c.Remember), readable(c.Retention))
	}
	l.checkPositive("limits.stall", c.Limits.Stall)
	l.checkSize("limits.request", c.Limits.Request)
	l.checkSize("limits.reply", c.Limits.Reply)
	l.checkRange("limits.depth", c.Limits.Depth, 1, valuepath.CeilingDepth-10)
	l.checkRange("limits.digits", c.Limits.Digits, 19, format.MostDigits)
	l.checkRange("limits.values", c.Limits.Values, 100, math.MaxInt32)
	l.checkRange("limits.connections", c.Limits.Connections, 1, math.MaxInt32)
	if c.Limits.Memory < leastMemory {
		l.problem("limits.memory", "limits.memory must be at least %v, not %v", leastMemory, c.Limits.Memory)
	}

	if len(c.Endpoints)+len(c.Proxies) == 0 {
		l.problem("", "there is no endpoint: give --endpoint /PATH=BACKEND, "+
			"or an [[endpoint]] table in --config FILE, or try --demo")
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
	_, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil {
		l.problem("listen", "listen is an address and a port, such as 127.0.0.1:8642, not %s", excerpt.Quote(c.Listen))
		return
	}
	if !c.OnLoopback() && !c.AllowAnonymous && len(c.Clients) == 0 && c.TLS.ClientCA == "" {
		l.problem("listen", "%s is open to other machines, and anyone who can connect could call the backends: "+
			"listen on 127.0.0.1, add a [[client]], or accept that with --allow-anonymous", c.Listen)
	}
}

func (l *loader) checkRange(key string, n, least, most int) {
	if n < least || n > most {
		l.problem(key, "%s must be from %d to %d, not %d", spoken(key), least, most, n)
	}
}

func (l *loader) checkPositive(key string, d time.Duration) {
	if d <= 0 {
		l.problem(key, "%s must be more than 0", spoken(key))
	}
}

func (l *loader) checkWait(key string, d time.Duration) {
	if d > MaxWait {
		l.problem(key, "%s must be at most %v, not %v", spoken(key), readable(MaxWait), readable(d))
	}
}

func (l *loader) checkSize(key string, size units.Size) {
	const least, most units.Size = 1 << 10, 2<<30 - 2
	if size < least || size > most {
		l.problem(key, "%s must be at least %v and under 2 GiB, not %v", key, least, size)
	}
}
