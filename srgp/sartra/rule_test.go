package sartra

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/theory/jsonpath"
)

const cubic = "$.items[?$.items[?$.items[?@.zz]]]"

func repeated(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }

func TestJSONPathSelectsWhatTheLibraryDoes(t *testing.T) {
	var tree any
	if err := decodeJSON([]byte(`{"most": 2, "a": [{"n": 1, "to": "x", "tags": ["p"]}, {"n": 2, "to": "y", "tags": ["p", "q"]}, {"n": 3, "in": {"to": "z"}}, null]}`), &tree); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{
		"$", "$.*", "$..*", "$..to", "$..[0,'n']", "$.a[-2,0].n", "$.a[::-2]", "$.a[1:].n", "$..[?@.to]", "$.a[?!@.to]", "$.a[?@.n == $.most]",
		"$.a[?@.tags[?@ == 'q']]", "$.a[?@..to && !(@.n < 2 || @.n > 2)]", "$.a[?(@.n == 1 || @.in) && $.most]", "$.a[?count(@.tags[*]) == 2]",
		"$.a[?value(@.in.*) == 'z']", "$.a[?match(@.to, '[xz]')]", "$.a[?!search(@.to, 'y')]", "$.a[?length(@.tags) == 1]",
	} {
		q, err := newCompiler(newBudget(1e6)).path(path)
		if err != nil {
			t.Fatal(path, err)
		}
		var got, want []string
		q(tree, tree, func(node any) bool { got = append(got, fmt.Sprint(node)); return true })
		for _, node := range jsonpath.MustParse(path).Select(tree) {
			want = append(want, fmt.Sprint(node))
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) || got == nil {
			t.Errorf("%s selected %q, want %q", path, got, want)
		}
	}
}

func TestACostlyRuleMeetsTheLimitOnSteps(t *testing.T) {
	items, ten := `{"items": `+repeated("{}", 5000)+"}", repeated("0", 10)
	nested := strings.Repeat("[", 20) + strings.Repeat("]", 20)
	for _, c := range []struct {
		body string
		rule Rule
	}{
		{items, Rule{Path: cubic}},
		{items, Rule{Path: "$.items[?count($.items[*]) == 0]"}},
		{items, Rule{Path: "$.items[?$.items[:0]]"}},
		{nested, Rule{Path: "$" + strings.Repeat(ten, 15)}},
		{nested, Rule{Path: "$[?@" + strings.Repeat(ten, 15) + ".zz]"}},
		{nested, Rule{Path: "$" + strings.Repeat("..*", 10)}},
		{repeated("0", 200_000), Rule{Path: "a"}},
		{`["` + strings.Repeat("a", 9000) + `"]`, Rule{Path: "$[?search(@, '(a|b){1000}c')]"}},
		{`["` + strings.Repeat("a", 9000) + `"]`, Rule{Lang: "jsonpath-regexp", Path: "[]", Regexp: "(a|b){1000}c", Template: "/a"}},
		{`["` + strings.Repeat("a", 9000) + `"]`, Rule{Lang: "jsonpath-regexp", Path: "[]", Template: strings.Repeat("$0", 500)}},
		{strings.Repeat("<a>", 1000) + strings.Repeat("</a>", 1000), Rule{Lang: "x-xpath", Path: "//a//a//b"}},
	} {
		if got := summary(send(t, &site{texts: map[string]string{"/list": c.body}}, Limits{Steps: 100_000}, get("/list", c.rule))); got != "/list 200; /list 507 steps" {
			t.Errorf("%.60s: %.200s", c.rule.Path, got)
		}
	}
}

func TestAHangUpStopsARule(t *testing.T) {
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	steps := newBudget(math.MaxInt64)
	rules, err := newCompiler(steps).compile([]Rule{{Path: cubic}}, "", 1)
	if err != nil {
		t.Fatal(err)
	}
	find := rules[0].find
	rules[0].find = func(d *document, take func(string) bool) error { hangUp(); return find(d, take) }
	var results Results
	w := walk{Limits: Limits{}.withDefaults(), steps: steps, emit: func(p Part) { results = append(results, p) }}
	w.fetch = func(context.Context, *request, *bodyBuffer) Part {
		return Part{Status: http.StatusOK, Body: []byte(`{"items": ` + repeated("{}", 50_000) + "}")}
	}
	requests := parsed(t, "--b\n\nGET /list\n--b--")
	requests[0].rules = rules
	if w.run(ctx, requests); summary(results) != "/list 200; /list 503 time" {
		t.Error(summary(results))
	}
}

func parsed(t *testing.T, batch string) []*request {
	requests, err := parse(typed, []byte(batch), Limits{}.withDefaults(), newBudget(1e6))
	if err != nil {
		t.Fatal(err)
	}
	return requests
}

func TestARuleThatCannotBeBoundedOrCannotMatchIsRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"jsonpath", "$[?count(@[0,0]) > 1]", "count() cannot take a path with a union"},
		{"jsonpath", "$[?length(value($..a)) > 1]", "value() cannot take"},
		{"jsonpath", "$[?count($[?@.a]) > 1]", "count() cannot take"},
		{"jsonpath", "$[?match(@.a, @.b)]", "needs its regexp in quotes"},
		{"jsonpath", "$[?search(@.a, '(')]", "missing closing )"},
		{"x-xpath", "/m/node()", `"node()"`},
		{"x-xpath", "/m/text()/o", `"text()/o"`},
		{"x-xpath", "/m/child::o", `"child::o"`},
		{"x-xpath", "/m/o[@n=1]", `"o[@n=1]"`},
		{"x-xpath", "/m/o | /m/p", `"o | /m/p"`},
		{"x-xpath", "/m/@*", `"@*"`},
		{"x-xpath", "/m/o[last()]", "unknown function last"},
	} {
		if _, err := newCompiler(newBudget(0)).compile([]Rule{{Lang: c[0], Path: c[1]}}, "", 1); !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("%s: %v", c[1], err)
		}
	}
}

func TestABatchsRegexpsAreBoundedTogether(t *testing.T) {
	for _, c := range []struct {
		rule string
		want int
	}{
		{`"path-lang": "jsonpath-regexp", "path": "a", "template": "/", "regexp": "(abcdefghij){1000}NUMBER"`, 400},
		{`"path-lang": "jsonpath-regexp", "path": "a", "template": "/", "regexp": "^\\pL{100}NUMBER"`, 400},
		{`"path": "$[?match(@, '(abcdefghij){1000}NUMBER')]"`, 400},
		{`"path-lang": "jsonpath-regexp", "path": "aNUMBER", "template": "/", "regexp": "(abcdefghij){1000}"`, 200},
	} {
		var batch strings.Builder
		for i := range 400 {
			fmt.Fprintf(&batch, "--b\n\nGET /a\n--s\n[{%s}]\n", strings.ReplaceAll(c.rule, "NUMBER", fmt.Sprint(i)))
		}
		if w := post(&Handler{Next: new(site)}, typed, batch.String()+"--b--"); w.Code != c.want || (c.want == 400) != strings.Contains(w.Body.String(), "too large") {
			t.Errorf("%s: %d %.200s", c.rule, w.Code, w.Body)
		}
	}
}
