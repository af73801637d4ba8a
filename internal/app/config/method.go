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
			return slices.ContainsFunc(m.Name, pattern.NewSet(earlier.Name).Has)
		}
		switch {
		case len(m.Name) == 0:
			l.problem(key, "an [[endpoint.method]] needs a name")
		case !m.IsSet():
			l.problem(key, "an [[endpoint.method]] needs dedupe or reference_from")
		case slices.ContainsFunc(methods[:i], shadows):
			l.problem(key+".name", "an earlier [[endpoint.method]] matches this name, "+
				"and would always apply in its place: put this one first")
		case m.Dedupe > l.config.Retention:
			l.problem(key+".dedupe", "dedupe (%v) must be at most retention (%v)",
				readable(m.Dedupe), readable(l.config.Retention))
		}
	}
}
