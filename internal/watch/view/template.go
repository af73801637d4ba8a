package view

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// Template makes a view's call from the values in a URI.
type Template struct {
	// Name is the first part of the view's path, and inPath the variables that follow it.
	Name   string
	inPath []string
	method string
	params []any
	// variables are all that the parameters use, and secrets what {env:…} and {file:…} stand for.
	variables map[string]bool
	secrets   map[string]string
}

var (
	namePattern = regexp.MustCompile(`^([A-Za-z0-9][\w.-]*)((?:/\{\w+\})*)$`)

	placeholderPattern = regexp.MustCompile(`\{\{|\}\}|\{((?:env|file):[^{}]+)\}|\{(\w+)(?::(\w+))?(=[^{}]*)?\}`)
	reservedNames      = []string{"after", "max", "page", "stream"}
)

// placeholder is a match of placeholderPattern: {NAME} or {NAME:TYPE}, either with
// =DEFAULT; a secret; or else a doubled brace, which stands for one.
type placeholder struct {
	secret         string
	variable, kind string
	defaultValue   string
	hasDefault     bool
}

func parsePlaceholder(text string) placeholder {
	m := placeholderPattern.FindStringSubmatch(text)
	p := placeholder{secret: m[1], variable: m[2], kind: m[3]}
	p.defaultValue, p.hasDefault = strings.CutPrefix(m[4], "=")
	return p
}

// NewTemplate checks a view's settings. secret reads "env:NAME" or "file:PATH".
func NewTemplate(name, method string, params []any, secret func(string) string) (*Template, error) {
	m := namePattern.FindStringSubmatch(strings.Trim(name, "/"))
	if m == nil {
		return nil, fmt.Errorf(`a view's name is like "processes" or "process/{name}", not %s`, excerpt.Quote(name))
	}
	t := &Template{Name: m[1], method: method, params: params, variables: map[string]bool{}, secrets: map[string]string{}}
	t.inPath = strings.FieldsFunc(m[2], func(r rune) bool { return strings.ContainsRune("/{}", r) })
	_, err := convert(params, func(text string) (xpc.Value, error) {
		return xpc.Nil{}, t.declare(text, secret)
	})
	if err != nil {
		return t, err
	}
	for _, variable := range t.inPath {
		if !t.variables[variable] {
			return t, fmt.Errorf("{%s} is in the view's name, and not in its params", variable)
		}
	}
	return t, nil
}

// declare checks and records the variables and the secrets that a string uses.
func (t *Template) declare(text string, secret func(string) string) error {
	for _, found := range placeholderPattern.FindAllString(text, -1) {
		p := parsePlaceholder(found)
		if p.secret != "" {
			t.secrets[p.secret] = secret(p.secret)
		}
		if p.variable == "" {
			continue
		}
		t.variables[p.variable] = true
		sample := "0" // which every type can read
		if p.hasDefault {
			sample = p.defaultValue
		}
		if _, err := parseTyped(p.kind, sample); err != nil {
			return fmt.Errorf("%s: %w", found, err)
		}
		if slices.Contains(reservedNames, p.variable) {
			return fmt.Errorf("%s cannot be a variable: live resources use %s", p.variable, strings.Join(reservedNames, ", "))
		}
	}
	return nil
}

// convert turns what TOML gave into a value, leaving its strings to fill.
func convert(v any, fill func(string) (xpc.Value, error)) (xpc.Value, error) {
	switch v := v.(type) {
	case string:
		return fill(v)
	case []any:
		values := make(xpc.Array, len(v))
		for i, element := range v {
			value, err := convert(element, fill)
			if err != nil {
				return nil, err
			}
			values[i] = value
		}
		return values, nil
	case map[string]any:
		members := xpc.Map{}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			value, err := convert(v[key], fill)
			if err != nil {
				return nil, err
			}
			members = append(members, xpc.Member{Key: key, Value: value})
		}
		return members, nil
	case int64, float64, bool, time.Time:
		return xpc.Marshal(v)
	}
	return nil, fmt.Errorf("%v needs a time and a zone, or else quotes", v)
}

func parseTyped(kind, text string) (xpc.Value, error) {
	switch kind {
	case "", "string":
		return xpc.String(text), nil
	case "int":
		n, wide, err := xsd.Integer([]byte(text), 0)
		if wide != nil {
			return xpc.BigInt{Int: wide}, nil
		}
		return xpc.Int(n), err
	case "float":
		f, err := xsd.Double([]byte(text))
		return xpc.Float(f), err
	case "boolean", "bool":
		b, err := xsd.Boolean([]byte(strings.ToLower(text)))
		return xpc.Bool(b), err
	}
	return nil, fmt.Errorf("a variable's type is string, int, float or boolean, not %s", kind)
}

// call fills in the template from a path's parts after the name, and a query.
func (t *Template) call(path []string, query url.Values) (*xpc.Call, error) {
	values := map[string]string{}
	for name, given := range query {
		if !t.variables[name] || slices.Contains(t.inPath, name) || len(given) > 1 {
			return nil, fmt.Errorf("the view takes no %s in its query, or not twice", excerpt.Quote(name))
		}
		values[name] = given[0]
	}
	for i, name := range t.inPath {
		values[name] = path[i]
	}
	params, err := convert(t.params, func(text string) (xpc.Value, error) { return t.fill(text, values) })
	if err != nil {
		return nil, err
	}
	return &xpc.Call{Method: t.method, Params: params.(xpc.Array)}, nil
}

// fill replaces a string's placeholders. A string that is one variable and nothing
// else becomes a value of that variable's type.
func (t *Template) fill(text string, values map[string]string) (whole xpc.Value, err error) {
	filled := placeholderPattern.ReplaceAllStringFunc(text, func(found string) string {
		p := parsePlaceholder(found)
		if p.secret != "" {
			return t.secrets[p.secret]
		}
		if p.variable == "" {
			return found[:1] // a doubled brace
		}
		given, ok := values[p.variable]
		if !ok {
			given = p.defaultValue
		}
		if !ok && !p.hasDefault {
			err = cmp.Or(err, fmt.Errorf("the view needs %s in its query", p.variable))
		}
		value, typeErr := parseTyped(p.kind, given)
		if typeErr != nil {
			err = cmp.Or(err, fmt.Errorf("%s: %w", p.variable, typeErr))
		}
		if found == text {
			whole = value
		}
		return given
	})
	if whole == nil {
		whole = xpc.String(filled)
	}
	return whole, err
}
