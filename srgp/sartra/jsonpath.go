package sartra

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/theory/jsonpath/spec"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// query gives take each node that it selects, and returns false if it was stopped.
// The library's own evaluation cannot be stopped, and keeps every node on the way.
type query func(node, root any, take func(any) bool) bool

func (c *compiler) jsonFinder(path string, rewrite func(string) string) (finder, error) {
	selects, err := c.path(path)
	if err != nil {
		return nil, err
	}
	return func(d *document, take func(string) bool) error {
		tree, err := d.tree()
		if err != nil {
			return err
		}
		selects(tree, tree, func(node any) bool {
			return each(itemsOrSelf(node), func(value any) bool { return take(rewrite(scalarText(value))) })
		})
		return nil
	}, nil
}

// path reads RFC 9535, which starts with $, or else the shorthand a[]/b.
func (c *compiler) path(text string) (query, error) {
	if strings.HasPrefix(text, "$") {
		parsed, err := c.parser.Parse(text)
		if err != nil {
			return nil, err
		}
		return c.query(parsed.Query()), nil
	}
	names := strings.Split(strings.Trim(strings.ReplaceAll(text, "[]", ""), "/"), "/")
	if strings.ContainsAny(strings.Join(names, ""), "[]*") {
		return nil, fmt.Errorf("the path %s is not like a[]/b, and JSONPath starts with $", excerpt.Quote(text))
	}
	q := query(itself)
	for _, name := range slices.Backward(names) {
		q = c.member(name, q)
	}
	return q, nil
}

func itself(node, _ any, take func(any) bool) bool { return take(node) }

// member enters every array, since XML cannot show that a lone element is a list of one.
func (c *compiler) member(name string, rest query) query {
	return func(node, root any, take func(any) bool) bool {
		return each(itemsOrSelf(node), func(item any) bool {
			if name != "" {
				members, _ := item.(map[string]any)
				item = members[name]
			}
			return c.spend(1) && (item == nil || rest(item, root, take))
		})
	}
}

func (c *compiler) query(path *spec.PathQuery) query {
	q := query(itself)
	for _, segment := range slices.Backward(path.Segments()) {
		q = c.segment(segment, q)
	}
	if strings.HasPrefix(path.String(), "$") {
		return func(_, root any, take func(any) bool) bool { return q(root, root, take) }
	}
	return q
}

func (c *compiler) segment(segment *spec.Segment, rest query) (q query) {
	var selectors []query
	for _, selector := range segment.Selectors() {
		selectors = append(selectors, c.selector(selector, rest))
	}
	return func(node, root any, take func(any) bool) bool {
		for _, selects := range selectors {
			if !c.spend(1) || !selects(node, root, take) {
				return false
			}
		}
		return !segment.IsDescendant() || each(children(node), func(child any) bool { return q(child, root, take) })
	}
}

func (c *compiler) selector(selector spec.Selector, rest query) query {
	wanted := test(func(_, _ any) bool { return true })
	switch selector := selector.(type) {
	case spec.WildcardSelector:
	case *spec.FilterSelector:
		wanted = c.anyOf(selector.LogicalOr)
	default:
		_, copies := selector.(spec.SliceSelector)
		return func(node, root any, take func(any) bool) bool {
			const itemBytes = 16
			if items, _ := node.([]any); copies && !c.spend(itemBytes*len(items)) {
				return false
			}
			selected := slices.Values(selector.Select(node, root))
			return each(selected, func(child any) bool { return c.spend(1) && rest(child, root, take) })
		}
	}
	return func(node, root any, take func(any) bool) bool {
		return each(children(node), func(child any) bool {
			// Spent after the test, which may be wrong if it was stopped.
			passes := wanted(child, root)
			return c.spend(1) && (!passes || rest(child, root, take))
		})
	}
}

// each calls goesOn for each node until that returns false, and reports whether it never did.
func each(nodes iter.Seq[any], goesOn func(any) bool) bool {
	for node := range nodes {
		if !goesOn(node) {
			return false
		}
	}
	return true
}

func children(node any) iter.Seq[any] {
	if members, ok := node.(map[string]any); ok {
		return maps.Values(members)
	}
	items, _ := node.([]any)
	return slices.Values(items)
}

// itemsOrSelf is an array's items, or else the node itself.
func itemsOrSelf(node any) iter.Seq[any] {
	items, ok := node.([]any)
	if !ok {
		items = []any{node}
	}
	return slices.Values(items)
}
