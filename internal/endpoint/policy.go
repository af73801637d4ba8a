package endpoint

import (
	"cmp"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// policy is what the settings say of one call. It is resolved once, so that the
// rules, the guards and the resends cannot each read the call their own way.
type policy struct {
	// invocations are what the call would run: itself and then, inside system.multicall
	// at any depth, each of those. They are listed only if a setting depends on them.
	invocations []invocation
	// unclear says that the list ends at a part which cannot be read. A backend might
	// read it after all, so nothing can be assumed of the call.
	unclear bool

	maxResends int
	limits
	// verify is the outermost call's. A multicall has none, since one lookup cannot speak for its parts.
	verify settings.Verify
}

// invocation is one thing that a call would run, and the method's settings for it.
type invocation struct {
	*xpc.Call
	// operation is the dialect's name for what it does, such as sale.order.create, if it has one.
	operation string
	// calledAs is the caller's name for the method, which may be an alias. It is empty inside a multicall.
	calledAs string
	// outermost is true of the call itself, and false of those that it carries.
	outermost bool

	guard   settings.Guard
	secrets []settings.Selector
	verify  settings.Verify
	orderBy string
	// backend and compare are names, and empty for none. ignore comes with compare.
	backend, compare string
	ignore           []string
	limits
}

// limits are those that a method has of its own. Each is zero if it has none.
type limits struct {
	class                            call.Class
	timeout, queueTimeout, retention time.Duration
}

// or fills in each limit that is missing.
func (l limits) or(other limits) limits {
	return limits{
		class:        call.Class{Pool: cmp.Or(l.class.Pool, other.class.Pool), Pace: cmp.Or(l.class.Pace, other.class.Pace)},
		timeout:      cmp.Or(l.timeout, other.timeout),
		queueTimeout: cmp.Or(l.queueTimeout, other.queueTimeout),
		retention:    cmp.Or(l.retention, other.retention),
	}
}

func (t methodTable) limits() limits {
	l := limits{timeout: t.Timeout, queueTimeout: t.QueueTimeout, retention: t.Retention}
	if t.Concurrency > 0 {
		l.class.Pool = t.Label()
	}
	if t.Rate.Count > 0 {
		l.class.Pace = t.Label()
	}
	return l
}

func (v invocation) name() string { return cmp.Or(v.operation, v.Method) }

func (v invocation) in(set pattern.Set) bool {
	return set.Has(v.Method) || v.operation != "" && set.Has(v.operation)
}

// methodTable is an [[endpoint.method]] table, ready to be matched.
type methodTable struct {
	settings.Method
	names pattern.Set
}

func (t methodTable) matches(v invocation) bool {
	return v.in(t.names) || v.calledAs != "" && t.names.Has(v.calledAs)
}

// policyFor resolves the policy of a call whose alias has been replaced.
func (e *Endpoint) policyFor(c *xpc.Call, calledAs string, clientRule pattern.Rule) policy {
	var p policy
	if e.rule.Open() && clientRule.Open() && e.idempotent.Empty() && len(e.tables) == 0 {
		return p
	}
	p.unclear = !e.listInvocations(&p, invocation{Call: c, calledAs: calledAs, outermost: true})
	if !p.unclear && c.Method != multicall.Method {
		p.verify = p.invocations[0].verify
	}
	if len(p.invocations) > 0 {
		p.limits = p.invocations[0].limits
	}
	// A multicall keeps its own times, but must not be a way round the concurrency or the rate of what it carries.
	for _, v := range p.invocations {
		p.limits = p.or(limits{class: v.class})
	}
	if e.isIdempotent(p) {
		p.maxResends = e.Attempts - 1
	}
	return p
}

// listInvocations adds one and all that it carries, and reports whether it could read them all.
func (e *Endpoint) listInvocations(p *policy, v invocation) bool {
	if e.dialect.Operation != nil {
		operation, ok := e.dialect.Operation(v.Call)
		if !ok {
			return false
		}
		v.operation = operation
	}
	p.invocations = append(p.invocations, e.withMethodSettings(v))
	if v.Method != multicall.Method {
		return !multicall.Resembles(v.Method)
	}
	entries, ok := multicall.Entries(v.Call)
	for _, entry := range entries {
		inner := multicall.CallOf(entry)
		if inner == nil || !e.listInvocations(p, invocation{Call: inner}) {
			return false
		}
	}
	return ok
}

// withMethodSettings takes each setting from the first matching table that has it.
// A guard's keys count as one setting.
func (e *Endpoint) withMethodSettings(v invocation) invocation {
	for _, table := range e.tables {
		if !table.matches(v) {
			continue
		}
		if !v.guard.IsSet() {
			v.guard = table.Guard
		}
		if !v.verify.IsSet() {
			v.verify = table.Verify
		}
		if len(v.secrets) == 0 {
			v.secrets = table.Secrets
		}
		if v.compare == "" {
			v.compare = table.Compare
			v.ignore = table.Ignore
		}
		v.backend = cmp.Or(v.backend, table.Backend)
		v.orderBy = cmp.Or(v.orderBy, table.OrderBy)
		v.limits = v.or(table.limits())
	}
	return v
}

// isIdempotent reports whether all that a call would run is harmless to repeat.
func (e *Endpoint) isIdempotent(p policy) bool {
	if p.unclear || e.idempotent.Empty() {
		return false
	}
	for _, v := range p.invocations {
		if v.Method != multicall.Method && !v.in(e.idempotent) {
			return false
		}
	}
	return true
}
