package endpoint

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

const (
	describeTimeout = 15 * time.Second
	describeFor     = time.Minute
	describeRetry   = time.Second
)

// describer keeps a backend's description, so that however many ask for it, the
// backend is asked rarely and once at a time.
type describer struct {
	mu      sync.Mutex
	latest  *service.Description
	err     error
	staleAt time.Time
	// header is what the backend was asked with. Another caller's credentials
	// might be refused, or shown something else.
	header call.Header
}

// Describe returns what the endpoint offers to a caller who is bound by rule,
// and who passes header to the backend. While the backend is down it returns the
// last description, if there has been one.
func (e *Endpoint) Describe(ctx context.Context, rule pattern.Rule, header call.Header) (service.Description, error) {
	description, err := e.describe(ctx, header)
	description.Methods = slices.DeleteFunc(slices.Clone(description.Methods), func(m service.Method) bool {
		a := act{Call: &xpc.Call{Method: cmp.Or(e.Aliases[m.Name], m.Name)}}
		return !a.permittedBy(e.Rule) || !a.permittedBy(rule) || e.Rule.Denies(m.Name) || rule.Denies(m.Name)
	})
	return description, err
}

func (e *Endpoint) describe(ctx context.Context, header call.Header) (service.Description, error) {
	d := &e.described
	d.mu.Lock()
	defer d.mu.Unlock()
	if header != d.header {
		d.header = header
		d.latest = nil
		d.staleAt = time.Time{}
	}
	if !time.Now().Before(d.staleAt) {
		// Others are waiting for this answer, so one caller's leaving does not end it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), describeTimeout)
		defer cancel()
		var fresh service.Description
		fresh, d.err = e.Backend.Describe(ctx, header)
		d.staleAt = time.Now().Add(describeRetry)
		if d.err == nil {
			fresh.Endpoint, fresh.Methods = e.Path, e.withAliases(fresh.Methods)
			d.latest = &fresh
			d.staleAt = time.Now().Add(describeFor)
		}
	}
	if d.latest == nil {
		return service.Description{}, d.err
	}
	return *d.latest, nil
}

func (e *Endpoint) withAliases(methods []service.Method) []service.Method {
	all := slices.DeleteFunc(slices.Clone(methods), func(m service.Method) bool { return e.Aliases[m.Name] != "" })
	for _, alias := range slices.Sorted(maps.Keys(e.Aliases)) {
		method := service.Method{Name: alias, Help: "Another name for " + e.Aliases[alias] + "."}
		if i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == e.Aliases[alias] }); i >= 0 {
			method.Signatures = methods[i].Signatures
		}
		all = append(all, method)
	}
	return all
}
