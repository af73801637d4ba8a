package endpoint

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

func reversed(v xpc.Value) xpc.Value {
	members, ok := v.(xpc.Map)
	if !ok {
		return v
	}
	members = slices.Clone(members)
	slices.Reverse(members)
	for i := range members {
		members[i].Value = reversed(members[i].Value)
	}
	return members
}

func TestFingerprintsAgreeWithEqual(t *testing.T) {
	of := func(v xpc.Value) call.Fingerprint {
		return new(Endpoint).fingerprint(format.Envelope{Message: &xpc.Call{Params: []xpc.Value{v}}})
	}
	xpctest.Check(t, func(t *rapid.T) {
		a, b := xpctest.Value().Draw(t, "a"), xpctest.Value().Draw(t, "b")
		if of(a) != of(reversed(a)) || (of(a) == of(b)) != xpc.Equal(a, b) {
			t.Fatal("they disagree")
		}
	})
	long := strings.Repeat("x", 3*hashChunk)
	if of(xpc.String("a"+long)) == of(xpc.String("b"+long)) || of(xpc.String(long+"a")) == of(xpc.String(long+"b")) {
		t.Error("part of a long string is ignored")
	}
}

// Stores hold fingerprints, so a change here would turn repeats into refusals.
func TestFingerprintsDoNotChange(t *testing.T) {
	m, err := xpc.DecodeJSON([]byte(`{"method":"m","params":[null,1,18446744073709551616,true,"s",0.5,{"$float":"NaN"},
		{"$date":"2024-03-01T08:00:00.5+01:00"},{"$binary":"AA=="},[{"b":false,"a":[]}]]}`))
	if err != nil {
		t.Fatal(err)
	}
	got := (&Endpoint{secret: []byte("secret")}).fingerprint(format.Envelope{Message: m})
	if hex.EncodeToString(got[:]) != "26bff22b9b3f171edb2342af6198e4d2" || got == (&Endpoint{secret: []byte("other")}).fingerprint(format.Envelope{Message: m}) {
		t.Errorf("got %x", got)
	}
}

func TestIdempotenceLooksInsideMulticall(t *testing.T) {
	e := New(settings.Endpoint{
		Attempts: 3, Aliases: map[string]string{"get_alias": "delete"}, Idempotent: []string{"get*", "a.list", "system.*"},
	}, Config{Codec: &format.Codec{}})
	multi := func(entries string) string { return `"system.multicall","params":[[` + entries + `]]` }
	for method, want := range map[string]int{
		`"getOrder"`: 2, `"a.list"`: 2, `"aXlist"`: 0, `"forget"`: 0, `"get_alias"`: 0,
		multi(`{"methodName":"getA"},{"methodName":` + multi(`{"methodName":"a.list"}`) + `}`): 2,
		multi(`{"methodName":"getA"},{"methodName":` + multi(`{"methodName":"delete"}`) + `}`): 0,
		multi(`["getA"]`):                      0,
		`"system.multicall","params":["getA"]`: 0,
	} {
		if r, err := e.Prepare(Request{Body: []byte(`{"method":` + method + `}`)}); err != nil || r.MaxResends != want {
			t.Errorf("%s: %d resends, %v", method, r.MaxResends, err)
		}
	}
}

func TestNamesArePartOfACallsIdentityAndItsIDIsNot(t *testing.T) {
	of := func(e format.Envelope, params ...xpc.Value) call.Fingerprint {
		e.Message = &xpc.Call{Method: "m", Params: params}
		return new(Endpoint).fingerprint(e)
	}
	members := xpc.Map{{Key: "a", Value: xpc.Int(1)}, {Key: "b", Value: xpc.Int(2)}}
	named := of(format.Envelope{Named: members})
	if named != of(format.Envelope{Named: reversed(members).(xpc.Map), ID: []byte("7")}) {
		t.Error("the order of names, or the id, makes another call")
	}
	for _, params := range [][]xpc.Value{nil, {members}, {xpc.Int(1), xpc.Int(2)}} {
		if named == of(format.Envelope{}, params...) {
			t.Errorf("it is the same call as one with %v", params)
		}
	}
}

func TestAGuardsKeysComeFromOneTable(t *testing.T) {
	var first settings.Selector
	if err := first.UnmarshalText([]byte("0")); err != nil {
		t.Fatal(err)
	}
	e := New(settings.Endpoint{Methods: []settings.Method{
		{Name: []string{"order.create"}}, // as one with only other keys would be
		{Name: []string{"order.c*"}, Guard: settings.Guard{ReferenceFrom: []settings.Selector{first}}},
		{Name: []string{"order.*"}, Guard: settings.Guard{Dedupe: time.Minute, RetryFaults: settings.FaultCodes{All: true}}},
	}}, Config{Codec: &format.Codec{}})
	faulted := call.Record{State: call.Done, Faulted: true}
	for body, want := range map[string]string{
		`{"method":"order.create","params":[7]}`: "order.create:7 false",
		`{"method":"order.pay","params":[7]}`:    "dedupe:.* true",
		`{"method":"order.create"}`:              "takes its Reference from params",
	} {
		p, err := e.Prepare(Request{Body: []byte(body)})
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(p.Reference, " ", p.Supersedes(&faulted))
		}
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%s: got %s, want %s", body, got, want)
		}
	}
}
