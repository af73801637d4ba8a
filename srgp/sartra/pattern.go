package sartra

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
)

// pattern is a regexp, and what it costs.
type pattern struct {
	*regexp.Regexp
	instructions, size int
}

// pattern measures a regexp before it compiles it, since a few bytes can make megabytes.
func (c *compiler) pattern(text string) (*pattern, error) {
	if p := c.patterns[text]; p != nil {
		return p, nil
	}
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	const overhead = 10
	const runesPerInstruction = 8
	instructions, runes := measure(tree)
	p := &pattern{instructions: instructions, size: overhead + instructions + runes/runesPerInstruction}
	if err := c.grow(p.size); err != nil {
		return nil, err
	}
	p.Regexp, err = regexp.Compile(text)
	c.patterns[text] = p
	return p, err
}

// measure estimates a program's instructions, and the runes that list its classes.
func measure(re *syntax.Regexp) (instructions, runes int) {
	if re.Op == syntax.OpLiteral {
		return len(re.Rune), 0
	}
	instructions = 1
	runes = len(re.Rune)
	for _, sub := range re.Sub {
		i, r := measure(sub)
		instructions += i
		runes += r
	}
	if re.Op == syntax.OpRepeat {
		times := max(re.Min, re.Max, 1)
		return instructions * times, runes * times
	}
	return instructions, runes
}

// steps is the cost of a match, which seldom has all of its instructions under way at once.
func (p *pattern) steps(value string) int {
	return int(min(int64(p.instructions)*int64(1+len(value)/8), 1<<30))
}

// group matches $$, $1, ${name} and ${name|escape} in a template.
var group = regexp.MustCompile(`\$\$|\$(\d+)|\$\{(\w+)(\|escape)?\}`)

// rewriter makes a value into a link, or into "" if it does not match.
func (c *compiler) rewriter(expression, template string) (func(string) string, error) {
	p, err := c.pattern(cmp.Or(expression, "(?s).+"))
	if err != nil {
		return nil, err
	}
	if template == "" {
		return nil, errors.New("jsonpath-regexp needs a template")
	}
	index := func(m []string) int {
		if n, err := strconv.Atoi(m[1] + m[2]); err == nil {
			return n
		}
		return p.SubexpIndex(m[2])
	}
	for _, m := range group.FindAllStringSubmatch(template, -1) {
		if i := index(m); m[0] != "$$" && (i < 0 || i > p.NumSubexp()) {
			return nil, fmt.Errorf("the template has %s, and the regexp has no such group", m[0])
		}
	}
	return func(value string) string {
		if value == "" || !c.spend(p.steps(value)+len(template)) {
			return ""
		}
		found := p.FindStringSubmatch(value)
		if found == nil {
			return ""
		}
		return group.ReplaceAllStringFunc(template, func(text string) string {
			if text == "$$" {
				return "$"
			}
			m := group.FindStringSubmatch(text)
			text = found[index(m)]
			text = text[:min(len(text), maxLinkSize+1)] // which is enough to be refused
			if m[3] != "" {
				return strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
			}
			return text
		})
	}, nil
}
