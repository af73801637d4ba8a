package sartra

import (
	"net/http"
	"slices"
	"strings"
)

// Results are a batch's parts, in the order in which they came.
type Results []Part

// ReplyTo returns the answer to a request, or nil.
func (r Results) ReplyTo(id string) *Part {
	return r.first(func(p Part) bool { return p.ReplyTo == id })
}

// ByURI returns the first part that has a URI, or nil.
func (r Results) ByURI(uri string) *Part { return r.first(func(p Part) bool { return p.URI == uri }) }

// ByLabel returns what a rule led to. A nested rule's label is like "messages/senders".
func (r Results) ByLabel(label string) Results {
	return slices.DeleteFunc(slices.Clone(r), func(p Part) bool { return !slices.Contains(p.Labels, label) })
}

func (r Results) first(wanted func(Part) bool) *Part {
	if i := slices.IndexFunc(r, wanted); i >= 0 {
		return &r[i]
	}
	return nil
}

// gatherer collects parts. It adds the labels of a 208 to the resource that came earlier.
type gatherer struct {
	results Results
	places  map[string]int // indexes of results, by URI
}

func (g *gatherer) add(p Part) {
	place, known := g.places[p.URI]
	if known && p.Status == http.StatusAlreadyReported && p.ReplyTo == "" {
		g.results[place].label(p.reasons)
		return
	}
	if !known || p.ReplyTo == "" && p.Status/100 == 2 {
		g.places[p.URI] = len(g.results)
	}
	g.results = append(g.results, p)
}

func (p *Part) label(reasons []string) {
	for _, reason := range reasons {
		label, _, _ := strings.Cut(reason, " ")
		label = strings.Trim(label, `"`)
		if !slices.Contains(p.Labels, label) {
			p.Labels = append(p.Labels, label)
		}
	}
}
