package sartra

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/theory/jsonpath"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

const (
	maxRuleText = 1000
	// maxInstructions bounds a batch's compiled rules, at some 80 bytes each.
	maxInstructions = 250_000
	// linkSteps is the cost of placing a link, besides its length.
	linkSteps = 30
	// nodeSteps is the cost of parsing one node of a document, which is mostly the memory that it takes.
	nodeSteps = 30
)

// rule is a [Rule] that is ready to apply.
type rule struct {
	label  string
	find   finder
	follow []*rule
}

// finder gives take each link, until take or the budget says to stop.
type finder func(d *document, take func(link string) bool) error

// links returns what a rule finds, each once. It is only some of them if b is spent.
func (r *rule) links(d *document, b *budget) (links []string, err error) {
	defer func() {
		if recover() != nil { // a library's fault would end the process, on this goroutine
			err = errors.New("the path cannot be applied to it")
		}
	}()
	d.paid.Do(func() { b.spend(nodeSteps * d.nodes()) })
	if b.spent() {
		return nil, nil
	}
	seen := map[string]bool{"": true}
	err = r.find(d, func(link string) bool {
		if !b.spend(linkSteps + len(link)) {
			return false
		}
		if !seen[link] {
			seen[link] = true
			links = append(links, link)
		}
		return true
	})
	return links, err
}

// compiler readies the rules of one batch, which share its limits.
type compiler struct {
	*budget
	instructions int
	// finders and patterns make what many parts repeat count once.
	finders  map[[4]string]finder
	patterns map[string]*pattern
	parser   *jsonpath.Parser
}

func newCompiler(b *budget) *compiler {
	c := &compiler{budget: b, finders: map[[4]string]finder{}, patterns: map[string]*pattern{}}
	c.parser = jsonpath.NewParser(jsonpath.WithRegistry(c.functions()))
	return c
}

func (c *compiler) grow(instructions int) error {
	c.instructions += instructions
	if c.instructions > maxInstructions {
		return fmt.Errorf("the batch's regexps and paths are too large: "+
			"they compile to %d instructions by here, and the limit is %d", c.instructions, maxInstructions)
	}
	return nil
}

var labelText = regexp.MustCompile(`^[\w-]{0,100}$`)

// compile readies rules whose parent has the label above, and which may nest depth deep.
func (c *compiler) compile(rules []Rule, above string, depth int) (all []*rule, _ error) {
	for i, given := range rules {
		r, err := c.compileRule(given, above, depth)
		if err != nil {
			return nil, fmt.Errorf("rule %d: %w", i+1, err)
		}
		all = append(all, r)
	}
	return all, nil
}

func (c *compiler) compileRule(given Rule, above string, depth int) (r *rule, err error) {
	switch {
	case depth == 0:
		return nil, errors.New("rules are nested past the limit")
	case !labelText.MatchString(given.Label):
		return nil, fmt.Errorf("the label %s is not up to 100 letters, digits, - and _", excerpt.Quote(given.Label))
	case given.Path == "":
		return nil, errors.New("it needs a path")
	case max(len(given.Path), len(given.Regexp), len(given.Template)) > maxRuleText:
		return nil, fmt.Errorf("a path, a regexp or a template may have up to %d bytes", maxRuleText)
	}
	key := [4]string{given.Lang, given.Path, given.Regexp, given.Template}
	if c.finders[key] == nil {
		c.finders[key], err = c.finder(given)
		if err != nil {
			return nil, err
		}
	}
	r = &rule{label: strings.Trim(above+"/"+given.Label, "/"), find: c.finders[key]}
	r.follow, err = c.compile(given.Follow, r.label, depth-1)
	return r, err
}

func (c *compiler) finder(r Rule) (finder, error) {
	if err := c.grow(1 + len(r.Path)/4); err != nil {
		return nil, err
	}
	switch lang := cmp.Or(r.Lang, "jsonpath"); {
	case lang == "jsonpath-regexp":
		rewrite, err := c.rewriter(r.Regexp, r.Template)
		if err != nil {
			return nil, err
		}
		return c.jsonFinder(r.Path, rewrite)
	case r.Regexp+r.Template != "":
		return nil, errors.New(`regexp and template need the path-lang "jsonpath-regexp"`)
	case lang == "jsonpath":
		return c.jsonFinder(r.Path, strings.TrimSpace)
	case lang == "x-xpath":
		return c.xmlFinder(r.Path)
	}
	return nil, fmt.Errorf("the path-lang %s is not jsonpath, jsonpath-regexp or x-xpath", excerpt.Quote(r.Lang))
}
