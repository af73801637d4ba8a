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
	// A placeholder is {NAME}, {NAME:TYPE}, either with =DEFAULT, or a secret.
	placeholder = regexp.MustCompile(`\{\{|\}\}|\{((?:env|file):[^{}]+)\}|\{(\w+)(?::(\w+))?(=[^{}]*)?\}`)
	reserved    = []string{"after", "max", "page", "stream"}
)

// NewTemplate checks a view's settings. secret reads "env:NAME" or "file:PATH".
func NewTemplate(name, method string, params []any, secret func(string) string) (*Template, error) {
	m := namePattern.FindStringSubmatch(strings.Trim(name, "/"))
	if m == nil {
		return nil, fmt.Errorf(`a view's name is like "processes" or "process/{name}", not %s`, excerpt.Quote(name))
	}
	t := &Template{Name: m[1], method: method, params: params, variables: map[string]bool{}, secrets: map[string]string{}}
	t.inPath = strings.FieldsFunc(m[2], func(r rune) bool { return strings.ContainsRune("/{}", r) })
	_, err := convert(params, func(text string) (xpc.Value, error) {
		for _, m := range placeholder.FindAllStringSubmatch(text, -1) {
			if m[1] != "" {
				t.secrets[m[1]] = secret(m[1])
			} else if m[2] != "" {
				t.variables[m[2]] = true
				if _, err := typed(m[3], strings.TrimPrefix(cmp.Or(m[4], "0"), "=")); err != nil {
					return nil, fmt.Errorf("%s: %w", m[0], err)
				}
			}
			if slices.Contains(reserved, m[2]) {
				return nil, fmt.Errorf("%s cannot be a variable: live resources use %s", m[2], strings.Join(reserved, ", "))
			}
		}
		return xpc.Nil{}, nil
	})
	for _, variable := range t.inPath {
		if !t.variables[variable] && err == nil {
			err = fmt.Errorf("{%s} is in the view's name, and not in its params", variable)
		}
	}
	return t, err
}

// convert turns what TOML gave into a value, leaving its strings to fill.
func convert(v any, fill func(string) (xpc.Value, error)) (_ xpc.Value, err error) {
	switch v := v.(type) {
	case string:
		return fill(v)
	case []any:
		values := make(xpc.Array, len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			values[i], err = convert(v[i], fill)
		}
		return values, err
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

func typed(kind, text string) (xpc.Value, error) {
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

// fill gives a placeholder that is a whole string its own type.
func (t *Template) fill(text string, values map[string]string) (whole xpc.Value, err error) {
	filled := placeholder.ReplaceAllStringFunc(text, func(found string) string {
		m := placeholder.FindStringSubmatch(found)
		if m[1] != "" {
			return t.secrets[m[1]]
		} else if m[2] == "" {
			return found[:1]
		}
		given, ok := values[m[2]]
		if !ok && m[4] == "" {
			err = cmp.Or(err, fmt.Errorf("the view needs %s in its query", m[2]))
		} else if !ok {
			given = m[4][1:]
		}
		value, typeErr := typed(m[3], given)
		if typeErr != nil {
			err = cmp.Or(err, fmt.Errorf("%s: %w", m[2], typeErr))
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
