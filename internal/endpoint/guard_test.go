package endpoint

import (
	"errors"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

var selectable = &xpc.Call{Params: []xpc.Value{xpc.Int(1), xpc.Array{xpc.Map{{Key: "a-b", Value: xpc.Int(2)}, {Key: "c.d e", Value: xpc.Int(3)}}}}}

// valueAt is the first value that a selector finds, or nil.
func valueAt(s settings.Selector, c *xpc.Call) xpc.Value {
	return append(valuesAt(s.Steps, xpc.Array(c.Params), nil), nil)[0]
}

func TestSelectors(t *testing.T) {
	for text, want := range map[string]xpc.Value{
		"0": xpc.Int(1), " params[0] ": xpc.Int(1), "params[1][0].a-b": xpc.Int(2), `params[1][0]["c.d e"]`: xpc.Int(3), `params[1][0]['a-b']`: xpc.Int(2),
		"params[2]": nil, "params[0].a": nil, "params[0][0]": nil, "params[1].a-b": nil,
	} {
		var s settings.Selector
		if err := s.UnmarshalText([]byte(text)); err != nil || valueAt(s, selectable) != want {
			t.Errorf("%s: got %v, %v", text, valueAt(s, selectable), err)
		}
	}
	for _, text := range []string{"", "params", "params.a", "order", "params[-1]", "params[0].", "params[0]x", "params[0][a]"} {
		if new(settings.Selector).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzSelector(f *testing.F) {
	f.Add(`params[1][0]["a"].b`)
	f.Fuzz(func(t *testing.T, text string) {
		var s, again settings.Selector
		if s.UnmarshalText([]byte(text)) == nil && (again.UnmarshalText([]byte(s.String())) != nil || !xpc.Equal(valueAt(s, selectable), valueAt(again, selectable))) {
			t.Fatalf("%q is shown as %q", text, s)
		}
	})
}

func TestTheDedupeWindowStartsWhenTheCallEnds(t *testing.T) {
	ended := time.Unix(1000, 0)
	first := call.Record{State: call.Done, Accepted: ended.Add(-time.Hour), Finished: ended}
	guard := settings.Guard{Dedupe: 30 * time.Second}
	if released(guard, &first, ended.Add(30*time.Second)) || !released(guard, &first, ended.Add(31*time.Second)) {
		t.Error("the window is misplaced")
	}
}

func TestEveryRecordOfACallNamesIt(t *testing.T) {
	var each, first settings.Selector
	if err := errors.Join(each.UnmarshalText([]byte("params[0][*].no")), first.UnmarshalText([]byte("params[0].no"))); err != nil {
		t.Fatal(err)
	}
	// This dialect takes a list of records where its selectors have one.
	records := func(c *xpc.Call) (calls []*xpc.Call) {
		list, _ := c.Params[0].(xpc.Array)
		for _, record := range list {
			calls = append(calls, &xpc.Call{Params: []xpc.Value{record}})
		}
		return calls
	}
	for selector, preset := range map[*settings.Selector]dialect.Preset{&each: {}, &first: {Records: records}} {
		guard := settings.Guard{ReferenceFrom: []settings.Selector{*selector}, Dedupe: time.Minute}
		e := New(settings.Endpoint{Methods: []settings.Method{{Name: []string{"m"}, Guard: guard}}}, Config{Codec: &format.Codec{}, Preset: preset})
		for param, want := range map[string]string{
			`{"no":"A"}`:               "m:A",
			`[{"no":"A"}]`:             "m:A",
			`[{"no":"B"},{"no":"A"}]`:  "m:A,B",
			`[{"no":"A,B"}]`:           "m:A%2CB",
			`[{"no":"A"},{"other":1}]`: "",
			`[]`:                       "",
		} {
			p, err := e.Prepare(Request{Body: []byte(`{"method":"m","params":[` + param + `]}`)})
			if err != nil {
				t.Fatal(err)
			}
			if fellBack := p.Guard.Fallback != nil; fellBack != (want == "") || !fellBack && p.Reference != want {
				t.Errorf("%v of %s: got %s, %v", selector, param, p.Reference, p.Guard.Fallback)
			}
		}
	}
}
