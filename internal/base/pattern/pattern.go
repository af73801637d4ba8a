// Package pattern matches the names of methods and endpoints against lists in
// which * stands for any text.
package pattern

import (
	"regexp"
	"strings"
	"unicode"
)

// Set is a set of names. The zero value is empty.
type Set struct{ names *regexp.Regexp }

// NewSet makes a set from patterns.
func NewSet(patterns []string) Set { return compile("s", patterns) }

func compile(flags string, patterns []string) Set {
	if len(patterns) == 0 {
		return Set{}
	}
	quoted := make([]string, len(patterns))
	for i, p := range patterns {
		quoted[i] = strings.ReplaceAll(regexp.QuoteMeta(strings.ToValidUTF8(p, "\uFFFD")), `\*`, ".*")
	}
	return Set{regexp.MustCompile(`(?` + flags + `)^(?:` + strings.Join(quoted, "|") + `)$`)}
}

// Empty reports whether the set has no names.
func (s Set) Empty() bool { return s.names == nil }

// Has reports whether a name is in the set.
func (s Set) Has(name string) bool { return s.names != nil && s.names.MatchString(name) }

// Rule permits some names. The zero value permits all.
type Rule struct {
	allow, deny Set
	onlyAllowed bool
}

// NewRule permits what allow matches, or everything if allow is nil, less what
// deny matches.
func NewRule(allow, deny []string) Rule {
	return Rule{allow: NewSet(allow), deny: compile("si", deny), onlyAllowed: allow != nil}
}

// Open reports whether the rule permits everything.
func (r Rule) Open() bool { return !r.onlyAllowed && r.deny.Empty() }

// Permits applies the rule.
func (r Rule) Permits(name string) bool {
	return !r.Denies(name) && (!r.onlyAllowed || r.allow.Has(name))
}

// Lists reports whether the allow list names this, where there is such a list.
func (r Rule) Lists(name string) bool { return r.allow.Has(name) }

// Denies applies the deny list alone. Some backends fold a name's case, trim it,
// or end it at a NUL, so the list ignores case, and refuses any name with a
// space or an invisible character.
func (r Rule) Denies(name string) bool {
	isSpaceOrInvisible := func(c rune) bool { return unicode.IsSpace(c) || !unicode.IsPrint(c) }
	return !r.deny.Empty() && (r.deny.Has(name) || strings.ContainsFunc(name, isSpaceOrInvisible))
}
