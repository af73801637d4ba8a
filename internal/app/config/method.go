package config

import (
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
)

func (l *loader) checkMethods(table string, methods []settings.Method) {
	for i, m := range methods {
		key := table + ".method." + strconv.Itoa(i)
		l.checkMethodList(key+".name", m.Name)
		shadows := func(earlier settings.Method) bool {
			setsTheSame := slices.ContainsFunc(settingsOf(m), func(s string) bool { return slices.Contains(settingsOf(earlier), s) })
			return setsTheSame && slices.ContainsFunc(m.Name, pattern.NewSet(earlier.Name).Has)
		}
		switch {
		case len(m.Name) == 0:
			l.problem(key, "an [[endpoint.method]] needs a name")
		case settingsOf(m) == nil:
			l.problem(key, "an [[endpoint.method]] needs dedupe or reference_from, or another setting")
		case !m.IsSet() && !m.RetryFaults.Empty():
			l.problem(key+".retry_faults", "retry_faults needs dedupe or reference_from in the same table")
		case slices.ContainsFunc(methods[:i], shadows):
			l.problem(key+".name", "an earlier [[endpoint.method]] matches this name, "+
				"and would always apply in its place: put this one first")
		case m.Dedupe > l.config.Retention:
			l.problem(key+".dedupe", "dedupe (%v) must be at most retention (%v)",
				readable(m.Dedupe), readable(l.config.Retention))
		}
	}
}

// settingsOf names what a table sets. A call takes each from the first matching table that has it.
func settingsOf(m settings.Method) (names []string) {
	if m.IsSet() {
		names = append(names, "guard")
	}
	if len(m.Secrets) > 0 {
		names = append(names, "secrets")
	}
	return names
}
