package xpc_test

import (
	"errors"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

// many2one is how Odoo refers to a record: [id, name], or false.
type many2one struct{ ID int }

func (m many2one) MarshalXPC() (xpc.Value, error) { return xpc.Array{xpc.Int(m.ID)}, nil }

var errNotAList = errors.New("not a list")

func (m *many2one) UnmarshalXPC(v xpc.Value) error {
	list, ok := v.(xpc.Array)
	if !ok {
		return errNotAList
	}
	return xpc.Unmarshal(list[0], &m.ID)
}

type audit struct {
	Created time.Time `xpc:"created,omitzero"`
	Name    string    `xpc:"name"` // hidden by order's
}

type Extra struct{ Note string }

type order struct {
	audit
	*Extra
	Name     string             `xpc:"name"`
	Partner  many2one           `xpc:"partner"`
	Total    *big.Int           `xpc:"total"`
	Lines    []line             `xpc:"lines"`
	Stock    map[int]uint64     `xpc:"stock,omitempty"`
	Hosts    map[netip.Addr]any `xpc:"hosts,omitempty"`
	Digest   [2]byte            `xpc:"digest"`
	Raw      xpc.Value          `xpc:"raw,omitempty"`
	Secret   string             `xpc:"-"`
	internal int
}

type line struct {
	Price float32 `xpc:"price"`
	Gift  *bool   `xpc:"gift"`
}

func asJSON(t *testing.T, v xpc.Value) string {
	document, err := xpc.EncodeJSON(&xpc.Response{Value: v})
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSuffix(strings.TrimPrefix(string(document), `{"response":`), "}\n")
}

func fromJSON(t *testing.T, value string) xpc.Value {
	m, err := xpc.DecodeJSON([]byte(`{"response":` + value + `}`))
	if err != nil {
		t.Fatal(err)
	}
	return m.(*xpc.Response).Value
}

func TestStructsRoundTrip(t *testing.T) {
	original := order{
		audit: audit{Created: time.Date(2024, 3, 1, 8, 0, 0, 0, time.UTC)}, Extra: &Extra{"n"},
		Name: "S1", Partner: many2one{7}, Total: big.NewInt(12), Lines: []line{{0.1, new(true)}, {}},
		Stock: map[int]uint64{2: math.MaxUint64, 10: 1}, Hosts: map[netip.Addr]any{netip.IPv6Loopback(): []any{int64(1), nil}},
		Digest: [2]byte{1, 2}, Raw: xpc.Map{{Key: "k", Value: xpc.Nil{}}},
	}
	const want = `{"created":{"$date":"2024-03-01T08:00:00Z"},"Note":"n","name":"S1","partner":[7],"total":12,` +
		`"lines":[{"price":0.1,"gift":true},{"price":0.0,"gift":null}],"stock":{"10":1,"2":{"$int":"18446744073709551615"}},` +
		`"hosts":{"::1":[1,null]},"digest":{"$binary":"AQI="},"raw":{"k":null}}`
	v, err := xpc.Marshal(original)
	if err != nil || asJSON(t, v) != want {
		t.Fatalf("got %s, %v", asJSON(t, v), err)
	}
	var again order
	if err := xpc.Unmarshal(v, &again); err != nil || !reflect.DeepEqual(again, original) {
		t.Errorf("got %+v, %v", again, err)
	}
}

func TestMarshalEmptyStruct(t *testing.T) {
	v, err := xpc.Marshal(&order{Secret: "s", internal: 1})
	if want := `{"name":"","partner":[0],"total":null,"lines":[],"digest":{"$binary":"AAA="}}`; err != nil || asJSON(t, v) != want {
		t.Errorf("got %s, %v", asJSON(t, v), err)
	}
}

func TestMarshalErrors(t *testing.T) {
	type node struct{ Next *node }
	loop := &node{}
	loop.Next = loop
	var self any
	self = &self
	for want, v := range map[string]any{
		"at jobs[0]: XPC has no type for chan int": map[string]any{"jobs": []any{make(chan int)}},
		"float64 cannot be a map's key":            map[float64]int{1: 1},
		"nested too deeply":                        loop,
		"points to itself":                         self,
	} {
		if _, err := xpc.Marshal(v); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestUnmarshalConversions(t *testing.T) {
	for _, c := range []struct {
		value        string
		target, want any
	}{
		{`3`, new(float32), new(float32(3))},
		{`{"$binary":"G2E="}`, new(string), new("\x1ba")},
		{`"ab"`, new([]byte), new([]byte("ab"))},
		{`null`, new(5), new(5)},
		{`null`, new(new(5)), new((*int)(nil))},
		{`null`, new(xpc.Value), new(xpc.Value(xpc.Nil{}))},
		{`{"NAME":"x","unknown":1}`, &audit{}, &audit{Name: "x"}},
		{`{"b":2}`, &map[string]int{"a": 1}, &map[string]int{"a": 1, "b": 2}},
		{`7`, new(any(new(0))), new(any(new(7)))},
	} {
		if err := xpc.Unmarshal(fromJSON(t, c.value), c.target); err != nil || !reflect.DeepEqual(c.target, c.want) {
			t.Errorf("%s into %T: got %v, %v", c.value, c.target, c.target, err)
		}
	}
}

func TestUnmarshalLosesNothing(t *testing.T) {
	for _, c := range []struct {
		value  string
		target any
		want   string
	}{
		{`{"lines":[{},{"price":"9"}]}`, &order{}, "at lines[1].price: cannot store XPC string in Go float32"},
		{`{"stock":{"x":1}}`, &order{}, `at stock.x: the key "x" does not fit in Go int`},
		{`{"partner":false}`, &order{}, "at partner: not a list"},
		{`300`, new(uint8), "300 does not fit in Go uint8"},
		{`-1`, new(uint), "-1 does not fit in Go uint"},
		{`1.0`, new(int), "cannot store XPC float in Go int"},
		{`9007199254740993`, new(float64), "does not fit in Go float64"},
		{`1e100`, new(float32), "does not fit in Go float32"},
		{`[1,2,3]`, new([2]int), "an array of 3 does not fit in Go [2]int"},
		{`{}`, new(time.Time), "cannot store XPC map in Go time.Time"},
		{`1`, new(error), "cannot store XPC int in Go error"},
		{`1`, 0, "must be a pointer"},
	} {
		if err := xpc.Unmarshal(fromJSON(t, c.value), c.target); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s into %T: got %v, want %s", c.value, c.target, err, c.want)
		}
	}
	if err := xpc.Unmarshal(xpc.Array{xpc.Nil{}, xpc.Int(1)}, new([]*many2one)); !errors.Is(err, errNotAList) {
		t.Errorf("an Unmarshaler's error was lost: %v", err)
	}
}

func TestValuesSurviveAnEmptyInterface(t *testing.T) {
	xpctest.Check(t, func(t *rapid.T) {
		original := xpctest.Value().Draw(t, "value")
		var plain any
		if err := xpc.Unmarshal(original, &plain); err != nil {
			t.Fatal(err)
		}
		if again, err := xpc.Marshal(plain); err != nil || !xpc.Equal(again, original) {
			t.Fatalf("got %#v, %v", again, err)
		}
	})
}
