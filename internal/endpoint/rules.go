package endpoint

import (
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/message/multicall"
)

// check applies a rule to all that a call would run. whose names the rule's owner.
func (p policy) check(rule pattern.Rule, whose string) error {
	if rule.Open() {
		return nil
	}
	for _, v := range p.invocations {
		if !v.permittedBy(rule) {
			return &ForbiddenError{whose + " rules do not allow the method " + excerpt.Quote(v.name())}
		}
	}
	if p.unclear {
		return &ForbiddenError{"this call cannot be checked against " + whose + " rules: what it would run is not plainly named"}
	}
	return nil
}

// permittedBy needs no allowance for system.multicall itself, which only carries others.
func (v invocation) permittedBy(rule pattern.Rule) bool {
	switch {
	case rule.Denies(v.Method):
		return false
	case v.operation != "" && rule.Denies(v.operation):
		return false
	case v.outermost && rule.Denies(v.calledAs):
		return false
	}
	return v.Method == multicall.Method || rule.Permits(v.Method) || v.operation != "" && rule.Permits(v.operation)
}
