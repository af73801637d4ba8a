package config

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
)

func (l *loader) checkMethods(table string, e *Endpoint) {
	for i := range e.Methods {
		key := table + ".method." + strconv.Itoa(i)
		m := &e.Methods[i]
		l.checkMethodList(key+".name", m.Name)
		l.checkParamNames(key+".params", m.Params)
		l.checkVerify(key+".verify", e, m)
		l.checkMethodLimits(key, e, m)
		retention := cmp.Or(m.Retention, l.config.Retention)
		shadowsThis := func(earlier settings.Method) bool { return shadows(earlier, *m) }
		isBuiltIn := e.Address.Protocol == address.Demo && i == len(e.Methods)-1
		switch {
		case len(m.Name) == 0:
			l.problem(key, "an [[endpoint.method]] needs a name")
		case !slices.Contains(settingsOf(*m), true) && l.origins[key+".verify"]+l.origins[key+".http"] == "":
			l.problem(key, "an [[endpoint.method]] needs dedupe or reference_from, or another setting such as verify")
		case !m.IsSet() && !m.RetryFaults.Empty():
			l.problem(key+".retry_faults", "retry_faults needs dedupe or reference_from in the same table")
		case !isBuiltIn && slices.ContainsFunc(e.Methods[:i], shadowsThis):
			l.problem(key+".name", "an earlier [[endpoint.method]] matches this name, "+
				"and would always apply in its place: put this one first")
		case m.Dedupe > retention:
			l.problem(key+".dedupe", "dedupe (%v) must be at most retention (%v)",
				readable(m.Dedupe), readable(retention))
		}
	}
}

// settingsOf says which settings a table has. A call takes each from the first matching table that has it.
func settingsOf(m settings.Method) []bool {
	return []bool{
		m.IsSet(), m.Verify.IsSet(), len(m.Secrets) > 0, m.Params != nil, m.HTTP.IsSet(),
		m.Backend != "", m.Compare != "",
		m.OrderBy != "", m.Concurrency != 0, m.Rate.Count > 0, m.Timeout > 0, m.QueueTimeout > 0, m.Retention > 0,
	}
}

// shadows reports whether an earlier table would always be used in place of a later one, for some name and some setting.
func shadows(earlier, later settings.Method) bool {
	if !slices.ContainsFunc(later.Name, pattern.NewSet(earlier.Name).Has) {
		return false
	}
	earlierHas := settingsOf(earlier)
	for i, laterHas := range settingsOf(later) {
		if laterHas && earlierHas[i] {
			return true
		}
	}
	return false
}

func (l *loader) checkParamNames(key string, names []string) {
	for i, name := range names {
		if strings.TrimSpace(name) == "" || slices.Contains(names[:i], name) {
			l.problem(key, "params names each parameter once, and %s is blank or repeated", excerpt.Quote(name))
		}
	}
}
