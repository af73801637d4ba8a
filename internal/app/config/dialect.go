package config

import (
	"maps"
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

// Method is one [[endpoint.method]] table.
type Method struct {
	Name          []string            `toml:"name"`
	Dedupe        units.Duration      `toml:"dedupe"`
	ReferenceFrom []endpoint.Selector `toml:"reference_from"`
	RetryFaults   bool                `toml:"retry_faults"`
}

// checkDialect also fills in the preset, with the endpoint's own spellings.
func (l *loader) checkDialect(key string, e *Endpoint) {
	var err error
	e.Preset, err = dialect.Named(e.Dialect)
	if err != nil {
		l.problem(key+".dialect", "%v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(e.Write)) {
		e.Preset.Write, err = e.Preset.Write.With(name, e.Write[name])
		if err != nil {
			l.problem(key+".write."+name, "endpoint.write: %v", err)
		}
	}
	if e.Idempotent == nil {
		e.Idempotent = e.Preset.Reads
	}
}

func (l *loader) checkMethods(table string, methods []Method) {
	for i, m := range methods {
		key := table + ".method." + strconv.Itoa(i)
		l.checkMethodList(key+".name", m.Name)
		switch {
		case len(m.Name) == 0:
			l.problem(key, "an [[endpoint.method]] needs a name")
		case m.Dedupe.Duration == 0 && len(m.ReferenceFrom) == 0:
			l.problem(key, "an [[endpoint.method]] needs dedupe or reference_from")
		case slices.ContainsFunc(methods[:i], func(earlier Method) bool { return slices.ContainsFunc(m.Name, pattern.NewSet(earlier.Name).Has) }):
			l.problem(key+".name", "an earlier [[endpoint.method]] matches this name, and would always apply in its place: put this one first")
		case m.Dedupe.Duration > l.config.Retention.Duration:
			l.problem(key+".dedupe", "dedupe (%v) must be at most retention (%v)", m.Dedupe, l.config.Retention)
		}
	}
}
