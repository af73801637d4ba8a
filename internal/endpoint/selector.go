package endpoint

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/xpc"
)

// Selector picks a value from a call. It is written as errors write a value's
// path: params[5][0].client_order_ref, or params[1]["order no"].
type Selector struct {
	text  string
	steps []any // each an index or a key
}

var selectorStep = regexp.MustCompile(`^(?:\[(\d{1,9})\]|\.([^.\[\]\s]+)|\["([^"]*)"\]|\['([^']*)'\])`)

// UnmarshalText also reads a bare number, as that parameter.
func (s *Selector) UnmarshalText(text []byte) error {
	*s = Selector{text: strings.TrimSpace(string(text))}
	if _, err := strconv.ParseUint(s.text, 10, 16); err == nil {
		s.text = "params[" + s.text + "]"
	}
	rest, ok := strings.CutPrefix(s.text, "params")
	for ok && (rest != "" || s.steps == nil) {
		m := selectorStep.FindStringSubmatch(rest)
		ok = m != nil && (s.steps != nil || m[1] != "")
		if !ok {
			break
		}
		if index, err := strconv.Atoi(m[1]); err == nil {
			s.steps = append(s.steps, index)
		} else {
			s.steps = append(s.steps, m[2]+m[3]+m[4])
		}
		rest = rest[len(m[0]):]
	}
	if !ok {
		return fmt.Errorf("%s is not a path such as params[0], or params[2].order.number", excerpt.Quote(text))
	}
	return nil
}

func (s Selector) String() string { return s.text }

// Of returns the value, or nil if the call has none there.
func (s Selector) Of(c *xpc.Call) xpc.Value {
	var v xpc.Value = xpc.Array(c.Params)
	for _, step := range s.steps {
		members, _ := v.(xpc.Map)
		elements, _ := v.(xpc.Array)
		if key, isKey := step.(string); isKey {
			v = members.Get(key)
		} else if index := step.(int); index < len(elements) {
			v = elements[index]
		} else {
			return nil
		}
	}
	return v
}
