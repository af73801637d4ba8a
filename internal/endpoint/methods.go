package endpoint

import (
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

const multicall = "system.multicall"

// Methods is a set of method names. The zero value is empty.
type Methods struct{ pattern *regexp.Regexp }

// NewMethods makes a set from names in which * stands for any text.
func NewMethods(names []string) Methods {
	if len(names) == 0 {
		return Methods{}
	}
	patterns := make([]string, len(names))
	for i, name := range names {
		patterns[i] = strings.ReplaceAll(regexp.QuoteMeta(strings.ToValidUTF8(name, "\uFFFD")), `\*`, ".*")
	}
	return Methods{regexp.MustCompile(`(?s)^(?:` + strings.Join(patterns, "|") + `)$`)}
}

// Match reports whether a name is in the set.
func (m Methods) Match(method string) bool { return m.pattern != nil && m.pattern.MatchString(method) }

// MatchAll reports whether every method that a call would run is in the set.
func (m Methods) MatchAll(c *xpc.Call) bool { return m.pattern != nil && runsOnly(c, m.Match) }

// runsOnly reports whether test holds for each method that a call would run,
// looking inside system.multicall at any depth. It is false for a multicall
// that it cannot read, since a backend might read it after all.
func runsOnly(c *xpc.Call, test func(method string) bool) bool {
	if c.Method != multicall {
		return test(c.Method)
	}
	if len(c.Params) != 1 {
		return false
	}
	entries, ok := c.Params[0].(xpc.Array)
	for _, entry := range entries {
		members, _ := entry.(xpc.Map)
		name, named := members.Get("methodName").(xpc.String)
		params, _ := members.Get("params").(xpc.Array)
		if !named || !runsOnly(&xpc.Call{Method: string(name), Params: params}, test) {
			return false
		}
	}
	return ok
}
