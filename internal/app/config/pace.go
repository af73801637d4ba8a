package config

import (
	"cmp"
	"strings"
	"time"
	"unicode"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/expression"
)

// maxLabel bounds the name that is stored with each call whose method has limits of its own.
const maxLabel = 255

// checkMethodLimits checks a method's own line, pace and limits against its endpoint's.
func (l *loader) checkMethodLimits(key string, e *Endpoint, m *settings.Method) {
	l.compile(key+".order_by", e, m.OrderBy, expression.Key, false)
	if l.origins[key+".order_by"] != "" && m.OrderBy == "" {
		l.problem(key+".order_by", `order_by is an expression, such as "params[0]"`)
	}
	if l.origins[key+".concurrency"] != "" {
		l.checkRange(key+".concurrency", m.Concurrency, 1, 100_000)
	}
	if m.Concurrency > e.Concurrency {
		l.problem(key+".concurrency", "a method's concurrency (%d) must be at most its endpoint's (%d), which it counts toward",
			m.Concurrency, e.Concurrency)
	}
	if m.Rate.Count > 0 && e.Rate.Count > 0 && m.Rate.Interval() < e.Rate.Interval() {
		l.problem(key+".rate", "a method's rate must be at most its endpoint's, which it counts toward")
	}
	isLimited := m.Concurrency > 0 || m.Rate.Count > 0
	if isLimited && (len(m.Label()) > maxLabel || strings.ContainsFunc(m.Label(), unicode.IsControl)) {
		l.problem(key+".name", "a table with concurrency or rate needs a first name of at most %d bytes, on one line", maxLabel)
	}

	durations := map[string]time.Duration{"timeout": m.Timeout, "queue_timeout": m.QueueTimeout, "retention": m.Retention}
	for name, duration := range durations {
		if l.origins[key+"."+name] != "" {
			l.checkPositive(key+"."+name, duration)
		}
	}
	if m.Retention > l.config.Remember {
		l.problem(key+".retention", "a method's retention (%v) must be at most remember (%v)",
			readable(m.Retention), readable(l.config.Remember))
	}
	queueTimeout := cmp.Or(m.QueueTimeout, e.QueueTimeout)
	l.checkRate(key+".rate", m.Rate, queueTimeout)
}

// checkRate refuses a pace at which even the second call would be given up.
func (l *loader) checkRate(key string, rate units.Rate, queueTimeout time.Duration) {
	if rate.Count > 0 && rate.Interval() > queueTimeout {
		l.problem(key, "at this rate a call waits up to %v for the one before it, and queue_timeout (%v) would give it up first",
			readable(rate.Interval()), readable(queueTimeout))
	}
}
