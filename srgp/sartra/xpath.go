package sartra

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

const (
	xmlName   = `[\pL_][\pL\pM\pN_.-]*(?::[\pL_][\pL\pM\pN_.-]*)?`
	xmlFilter = `\[(?:(-?\d{1,9})|(?:@?` + xmlName + `|[\w-]+\(\))(?:='[^']*'|="[^"]*")?)\]`
	// elementSteps is the cost of asking etree about an element, besides its children.
	elementSteps = 10
)

// These are strict, since etree reads any XPath that it lacks as a name that nothing has.
var (
	xmlStepText   = regexp.MustCompile(`^(\.\.?|\*|` + xmlName + `|)((?:` + xmlFilter + `)*)(?:/|$)`)
	xmlFilterText = regexp.MustCompile(xmlFilter)
	xmlEnding     = regexp.MustCompile(`/(?:text\(\)|@(` + xmlName + `))$`)
)

// xmlStep is what stands between two slashes. A path is applied a step at a time, since
// etree cannot be stopped, and repeats its work for every way that leads to an element.
type xmlStep struct {
	selector etree.Path
	filters  []func([]*etree.Element) []*etree.Element
}

// xmlFinder takes an element's text or, if the path ends in /@name, an attribute.
func (c *compiler) xmlFinder(path string) (finder, error) {
	attribute := ""
	if m := xmlEnding.FindStringSubmatch(path); m != nil {
		path = strings.TrimSuffix(path, m[0]) + "/."
		attribute = m[1]
	}
	steps, err := c.xmlSteps(path)
	if err != nil {
		return nil, err
	}
	return func(d *document, take func(string) bool) error {
		xml, err := d.xml()
		if err != nil {
			return err
		}
		elements := []*etree.Element{&xml.Element}
		for _, step := range steps {
			elements = c.advance(elements, step)
		}
		for _, element := range elements {
			link := element.Text()
			if attribute != "" {
				link = element.SelectAttrValue(attribute, "")
			}
			if !take(strings.TrimSpace(link)) {
				break
			}
		}
		return nil
	}, nil
}

func (c *compiler) xmlSteps(path string) (steps []xmlStep, err error) {
	if strings.HasSuffix(path, "//") {
		path += "*"
	}
	path = strings.TrimPrefix(path, "/")
	for path != "" {
		m := xmlStepText.FindStringSubmatch(path)
		if m == nil {
			return nil, fmt.Errorf("the path has %s, which is not in etree's part of XPath", excerpt.Quote(path))
		}
		var step xmlStep
		step.selector, err = etree.CompilePath(m[1])
		if err != nil {
			return nil, err
		}
		for _, text := range xmlFilterText.FindAllStringSubmatch(m[2], -1) {
			filter, err := c.xmlFilter(text[0], text[1])
			if err != nil {
				return nil, err
			}
			step.filters = append(step.filters, filter)
		}
		steps = append(steps, step)
		path = path[len(m[0]):]
	}
	return steps, nil
}

func (c *compiler) xmlFilter(text, position string) (func([]*etree.Element) []*etree.Element, error) {
	if n, err := strconv.Atoi(position); err == nil {
		return func(all []*etree.Element) []*etree.Element {
			i := max(n-1, 0)
			if n < 0 {
				i = len(all) + n
			}
			if i < 0 || i >= len(all) {
				return nil
			}
			return all[i : i+1]
		}, nil
	}
	path, err := etree.CompilePath("." + text)
	return func(all []*etree.Element) []*etree.Element {
		return slices.DeleteFunc(all, func(e *etree.Element) bool { return !c.examine(e) || e.FindElementPath(path) == nil })
	}, err
}

func (c *compiler) examine(e *etree.Element) bool {
	return c.spend(elementSteps + len(e.Child) + len(e.Attr))
}

func (c *compiler) advance(from []*etree.Element, step xmlStep) (to []*etree.Element) {
	seen := map[*etree.Element]bool{}
	for _, e := range from {
		if !c.examine(e) {
			return nil
		}
		found := e.FindElementsPath(step.selector)
		if !c.spend(elementSteps * len(found)) {
			return nil
		}
		for _, filter := range step.filters {
			found = filter(found)
		}
		for _, e := range found {
			if !seen[e] {
				seen[e] = true
				to = append(to, e)
			}
		}
	}
	return to
}
