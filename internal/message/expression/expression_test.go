package expression

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

func eval(source string, kind Kind, params ...xpc.Value) (xpc.Value, error) {
	program, err := Compile(source, kind, false)
	if err != nil {
		return nil, err
	}
	return program.Eval(map[string]xpc.Value{"method": xpc.String("m"), "params": xpc.Array(params)})
}

func written(t interface{ Fatal(...any) }, value xpc.Value) string {
	text, err := format.ValueJSON(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestValuesPassThroughUnchanged(t *testing.T) {
	program, err := Compile("[[{'k': params[0]}.k].map(v, v)[0], params[0] == params[1] || params[0] != params[0]]", List, false)
	if err != nil {
		t.Fatal(err)
	}
	xpctest.Check(t, func(t *rapid.T) {
		value := xpctest.Value().Draw(t, "value")
		got, err := program.Eval(map[string]xpc.Value{"params": xpc.Array{value, value}})
		if want := written(t, xpc.Array{value, xpc.Bool(true)}); err != nil || written(t, got) != want {
			t.Fatalf("got %v, %v; want %s", got, err, want)
		}
	})
}

func TestWhatExpressionsGive(t *testing.T) {
	message, err := xpc.DecodeJSON([]byte(`{"method":"m","params":[[{"z":1,"ref":"A","a":2.0},{"ref":"B"}],null,9007199254740993]}`))
	if err != nil {
		t.Fatal(err)
	}
	for source, want := range map[string]string{
		"[[['ref', '=', params[0][0].ref]], 0, null, params[1]]":   `[[["ref","=","A"]],0,null,null]`,
		"params[0].map(o, o.ref)":                                  `["A","B"]`,
		"params[0][0].map(key, key)":                               `["z","ref","a"]`,
		"{'b': params[0][0].a, 'a': params[2] - 9007199254740992}": `{"a":1,"b":2.0}`,
		"params[0][1].?z.orValue(method.upperAscii())":             `"M"`,
		"has(params[0][1].z) || params[0][0].a > 1":                `true`,
		"cel.bind(o, params[0][0], type(o) == map ? [o.z] : o)":    `[1]`,
		"params[0] + [size(params[0])]":                            `[{"z":1,"ref":"A","a":2.0},{"ref":"B"},2]`,
	} {
		got, err := eval(source, Any, message.(*xpc.Call).Params...)
		if err != nil || written(t, got) != want {
			t.Errorf("%s: got %v, %v", source, got, err)
		}
	}
}

func TestErrorsSayWhatAndWhere(t *testing.T) {
	many := make(xpc.Array, 2000)
	for _, c := range []struct {
		source string
		kind   Kind
		want   string
	}{
		{"size(response) == 1", Bool, "undeclared reference to 'response', at character 6"},
		{"[1,\n 2 2]", List, "at its line 2, character 4"},
		{"size(params)", Bool, "it must give true or false, and gives int"},
		{"params[1]", Any, "index out of bounds"},
		{"{1: 2}", Any, "keys must be strings"},
		{"duration('1s')", Any, "cannot carry"},
		{"params[0].map(a, params[0].map(b, b))", Any, "cost limit"},
		{"cel.bind(a, params[0].map(v, 1), params[0].map(v, a))", Any, "too many values"},
	} {
		if _, err := eval(c.source, c.kind, many); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.source, err, c.want)
		}
	}
}

func FuzzExpression(f *testing.F) {
	f.Add("params.map(v, {'a': [v, method]})")
	f.Fuzz(func(t *testing.T, source string) {
		got, err := eval(source, Any, xpc.Int(1), xpc.Map{{Key: "a", Value: xpc.Nil{}}})
		if (got == nil) == (err == nil) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}
