package sartra

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/beevik/etree"
	"github.com/theory/jsonpath"

	"github.com/srgpd/srgpd/internal/excerpt"
)

// mostSearches bounds a path's parts that each go over a whole document, since their costs multiply.
const mostSearches = 2

// rule is a [Rule] that is ready to apply.
type rule struct {
	label  string
	find   func(*document) ([]string, error)
	follow []*rule
}

var (
	labelText = regexp.MustCompile(`^[\w-]{0,100}$`)
	group     = regexp.MustCompile(`\$\$|\$(\d+)|\$\{(\w+)(\|escape)?\}`)
)

func compile(rules []Rule, above string, depth int) (all []*rule, _ error) {
	for i, given := range rules {
		r := &rule{label: strings.Trim(above+"/"+given.Label, "/")}
		var err error
		switch {
		case depth == 0:
			err = errors.New("rules are nested past the limit")
		case !labelText.MatchString(given.Label):
			err = fmt.Errorf("the label %s is not up to 100 letters, digits, - and _", excerpt.Quote(given.Label))
		case given.Path == "" || len(given.Path) > 1000:
			err = errors.New("it needs a path, of up to 1,000 bytes")
		default:
			if r.find, err = given.finder(); err == nil {
				r.follow, err = compile(given.Follow, r.label, depth-1)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("rule %d: %w", i+1, err)
		}
		all = append(all, r)
	}
	return all, nil
}

func (r Rule) finder() (func(*document) ([]string, error), error) {
	switch lang := cmp.Or(r.Lang, "jsonpath"); {
	case lang != "jsonpath-regexp" && r.Regexp+r.Template != "":
		return nil, errors.New(`regexp and template need the path-lang "jsonpath-regexp"`)
	case lang == "x-xpath":
		return xmlFinder(r.Path)
	case lang != "jsonpath" && lang != "jsonpath-regexp":
		return nil, fmt.Errorf("the path-lang %s is not jsonpath, jsonpath-regexp or x-xpath", excerpt.Quote(lang))
	}
	selects, err := selector(r.Path)
	rewrite, rewriteErr := r.rewriter()
	return func(d *document) (links []string, _ error) {
		tree, err := d.tree()
		for _, value := range selects(tree) {
			if link := rewrite(scalarText(value)); link != "" {
				links = append(links, link)
			}
		}
		return links, err
	}, cmp.Or(err, rewriteErr)
}

// selector reads RFC 9535, which starts with $, or else the shorthand a[]/b.
func selector(path string) (func(any) []any, error) {
	if strings.HasPrefix(path, "$") {
		if strings.Count(path, "..")+strings.Count(path, "$")-1 > mostSearches {
			return nil, fmt.Errorf("a path may have .. or a further $ at most %d times", mostSearches)
		}
		parsed, err := jsonpath.Parse(path)
		return func(tree any) []any { return flatten(parsed.Select(tree)) }, err
	}
	steps := strings.Split(strings.Trim(strings.ReplaceAll(path, "[]", ""), "/"), "/")
	if strings.ContainsAny(strings.Join(steps, ""), "[]*") {
		return nil, fmt.Errorf("the path %s is not like a[]/b, and JSONPath starts with $", excerpt.Quote(path))
	}
	// Every array is entered, since XML cannot show that a lone element is a list of one.
	return func(tree any) []any {
		nodes := flatten([]any{tree})
		for _, step := range steps {
			for i := 0; i < len(nodes) && step != ""; i++ {
				members, _ := nodes[i].(map[string]any)
				nodes[i] = members[step]
			}
			nodes = flatten(nodes)
		}
		return nodes
	}, nil
}

func flatten(nodes []any) (flat []any) {
	for _, node := range nodes {
		if items, ok := node.([]any); ok {
			flat = append(flat, items...)
		} else if node != nil {
			flat = append(flat, node)
		}
	}
	return flat
}

func (r Rule) rewriter() (func(string) string, error) {
	if r.Lang != "jsonpath-regexp" {
		return strings.TrimSpace, nil
	}
	pattern, err := regexp.Compile(cmp.Or(r.Regexp, "(?s).+"))
	if err != nil || r.Template == "" || len(r.Template) > 1000 {
		return nil, cmp.Or(err, errors.New("jsonpath-regexp needs a template, of up to 1,000 bytes"))
	}
	index := func(m []string) int {
		if n, err := strconv.Atoi(m[1] + m[2]); err == nil {
			return n
		}
		return pattern.SubexpIndex(m[2])
	}
	for _, m := range group.FindAllStringSubmatch(r.Template, -1) {
		if i := index(m); m[0] != "$$" && (i < 0 || i > pattern.NumSubexp()) {
			return nil, fmt.Errorf("the template has %s, and the regexp has no such group", m[0])
		}
	}
	return func(value string) string {
		if len(value) > longestLink {
			return value // to be reported as too long
		}
		found := pattern.FindStringSubmatch(value)
		if found == nil || value == "" {
			return ""
		}
		return group.ReplaceAllStringFunc(r.Template, func(text string) string {
			switch m := group.FindStringSubmatch(text); {
			case text == "$$":
				return "$"
			case m[3] != "":
				return strings.ReplaceAll(url.QueryEscape(found[index(m)]), "+", "%20")
			default:
				return found[index(m)]
			}
		})
	}, nil
}

// xmlFinder takes an element's text or, if the path ends in /@name, an attribute.
func xmlFinder(text string) (_ func(*document) ([]string, error), err error) {
	defer func() {
		if recover() != nil { // the library does at some half-written filters
			err = fmt.Errorf("the path %s cannot be read", excerpt.Quote(text))
		}
	}()
	elements, attribute, _ := strings.Cut(text, "/@")
	if strings.Count(text, "//") > mostSearches {
		return nil, fmt.Errorf("a path may have // at most %d times", mostSearches)
	}
	path, err := etree.CompilePath(elements)
	return func(d *document) (links []string, _ error) {
		xml, err := d.xml()
		if err != nil {
			return nil, err
		}
		for _, element := range xml.FindElementsPath(path) {
			link := element.Text()
			if attribute != "" {
				link = element.SelectAttrValue(attribute, "")
			}
			if link = strings.TrimSpace(link); link != "" {
				links = append(links, link)
			}
		}
		return links, nil
	}, err
}
