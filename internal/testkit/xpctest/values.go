// Package xpctest generates XPC values and messages for property tests.
package xpctest

import (
	"flag"
	"math"
	"math/big"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/xpc"
)

// Check runs a property on 500 cases from a fixed seed, unless the flags
// -rapid.seed and -rapid.checks say otherwise.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "20080512", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if !given[name] {
			if err := flag.Set(name, value); err != nil {
				t.Fatal(err)
			}
		}
	}
	rapid.Check(t, property)
}

// Text generates strings that XML can carry, rich in what it has to escape.
func Text() *rapid.Generator[string] {
	awkward := []rune("<>&\"' \t\r\n]]$\\/aZ09é\u0085\u2028\uFFFD\U0001F600")
	return rapid.OneOf(
		rapid.StringOfN(rapid.RuneFrom(awkward), 0, 12, -1),
		rapid.SampledFrom([]string{"$date", "$map", "$int", "$float", "$binary", "]]>", "<!--", "&amp;"}),
	)
}

// Value generates values that all three formats carry exactly: their dates are
// in whole seconds and in the years 2 to 9998.
func Value() *rapid.Generator[xpc.Value] { return value(3) }

func value(depth int) *rapid.Generator[xpc.Value] {
	return rapid.Custom(func(t *rapid.T) xpc.Value {
		kinds := 12
		if depth == 0 {
			kinds = 8
		}
		switch rapid.IntRange(0, kinds).Draw(t, "kind") {
		case 0:
			return xpc.Nil{}
		case 1:
			return xpc.Int(rapid.Int64().Draw(t, "int"))
		case 2:
			n := big.NewInt(rapid.SampledFrom([]int64{1, -3, 977}).Draw(t, "factor"))
			return xpc.BigInt{Int: n.Lsh(n, rapid.UintRange(63, 200).Draw(t, "shift"))}
		case 3:
			return xpc.Bool(rapid.Bool().Draw(t, "bool"))
		case 4:
			return xpc.String(Text().Draw(t, "string"))
		case 5:
			return xpc.Float(rapid.Float64().Draw(t, "float"))
		case 6:
			awkward := []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 3, 1e21}
			return xpc.Float(rapid.SampledFrom(awkward).Draw(t, "float"))
		case 7:
			zone := time.FixedZone("", 60*rapid.IntRange(-12*60, 14*60).Draw(t, "offset"))
			seconds := rapid.Int64Range(-62_100_000_000, 253_300_000_000).Draw(t, "date")
			return xpc.Date{Time: time.Unix(seconds, 0).In(zone)}
		case 8:
			return xpc.Binary(rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "binary"))
		case 9, 10:
			return xpc.Array(rapid.SliceOfN(value(depth-1), 0, 4).Draw(t, "array"))
		}
		members := xpc.Map{}
		for _, key := range rapid.SliceOfNDistinct(Text(), 0, 4, rapid.ID).Draw(t, "keys") {
			members = append(members, xpc.Member{Key: key, Value: value(depth-1).Draw(t, "member")})
		}
		return members
	})
}

// Message generates calls, responses and faults.
func Message() *rapid.Generator[xpc.Message] {
	return rapid.Custom(func(t *rapid.T) xpc.Message {
		switch rapid.IntRange(0, 9).Draw(t, "envelope") {
		case 7:
			return &xpc.Fault{Code: rapid.Int64().Draw(t, "code"), Text: Text().Draw(t, "text")}
		case 8:
			return &xpc.Response{}
		case 1, 3, 5:
			return &xpc.Response{Value: Value().Draw(t, "response")}
		}
		return &xpc.Call{
			Method: rapid.SampledFrom([]string{"m", "a.b_c", "_1.X9.z"}).Draw(t, "method"),
			Params: rapid.SliceOfN(Value(), 0, 4).Draw(t, "params"),
		}
	})
}

// Same reports whether two messages are equal, by [xpc.Equal].
func Same(a, b xpc.Message) bool {
	switch a := a.(type) {
	case *xpc.Call:
		b, ok := b.(*xpc.Call)
		return ok && a.Method == b.Method && xpc.Equal(xpc.Array(a.Params), xpc.Array(b.Params))
	case *xpc.Response:
		b, ok := b.(*xpc.Response)
		return ok && (a.Value == nil) == (b.Value == nil) && xpc.Equal(a.Value, b.Value)
	case *xpc.Fault:
		b, ok := b.(*xpc.Fault)
		return ok && *a == *b
	}
	return false
}
