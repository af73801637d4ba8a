package expression

import (
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/xpc"
)

func TestOnlyAPathsValuesAreEscaped(t *testing.T) {
	params := xpc.Array{xpc.String("a/b"), xpc.Int(7), xpc.Array{xpc.String("x y"), xpc.String("z")}}
	for source, want := range map[string]string{
		" /plain/a%20b ": "/plain/a%20b",
		"'/a/' + params[0] + '/' + params[1] + '.json'":      "/a/a%2Fb/7.json",
		"'/a/' + size(params) + params[0]":                   "/a/3a%2Fb",
		"'/a/' + (params[1] + 1)":                            "/a/8",
		"params[0] == 'a/b' ? '/yes/' + params[0] : '/no'":   "/yes/a%2Fb",
		"'/a' + (size(params) > 1 ? '/' + params[0] : '')":   "/a/a%2Fb",
		"'/a/' + params[2].map(t, t + '/').join('')":         "/a/x%20y%2Fz%2F",
		"'/a/' + params[?9].orValue('../none') + '/' + user": "/a/..%2Fnone/ann%40example",
	} {
		program, err := CompilePath(source)
		if err != nil {
			t.Errorf("%s: %v", source, err)
			continue
		}
		got, err := program.Eval(map[string]xpc.Value{"params": params, "user": xpc.String("ann@example")})
		if err != nil || got != xpc.String(want) {
			t.Errorf("%s: got %v, %v; want %s", source, got, err, want)
		}
	}
}

func FuzzAValueIsOneSegmentOfAPath(f *testing.F) {
	program, err := CompilePath("'/orders/' + params[0] + '/lines'")
	if err != nil {
		f.Fatal(err)
	}
	for _, seed := range []string{"7", "..", "", "a/../b?c#d", "%2e%2e", "\\\r\n+"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		got, err := program.Eval(map[string]xpc.Value{"params": xpc.Array{xpc.String(value)}})
		if err != nil {
			if strings.Trim(value, ".") != "" {
				t.Fatal(err)
			}
			return
		}
		written := string(got.(xpc.String))
		u, err := url.Parse(written)
		if err != nil || path.Clean(written) != written || strings.Count(written, "/") != 3 || u.Path != "/orders/"+value+"/lines" {
			t.Errorf("%q gave %s, %v", value, written, err)
		}
	})
}
