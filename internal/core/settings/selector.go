package settings

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// Selector names a value in a call. It is written as errors write a value's
// path: params[5][0].client_order_ref, or params[1]["order no"]. [*] stands for
// every element of an array.
type Selector struct {
	text string
	// Steps lead from the parameters to the value. Each is an int, for an array's
	// element, a string, for a map's member, or [Every]. The first is not a string.
	Steps []any
}

// Every is the step [*].
type Every struct{}

var selectorStep = regexp.MustCompile(`^(?:\[(\d{1,9})\]|\.([^.\[\]\s]+)|\["([^"]*)"\]|\['([^']*)'\]|\[\*\])`)

// UnmarshalText also reads a bare number, as that parameter.
func (s *Selector) UnmarshalText(text []byte) error {
	path := strings.TrimSpace(string(text))
	if _, err := strconv.ParseUint(path, 10, 16); err == nil {
		path = "params[" + path + "]"
	}
	steps := parseSteps(path)
	if steps == nil {
		return fmt.Errorf("%s is not a path such as params[0], or params[2].order.number", excerpt.Quote(text))
	}
	*s = Selector{text: path, Steps: steps}
	return nil
}

// parseSteps returns nil for what is not a path.
func parseSteps(path string) (steps []any) {
	rest, ok := strings.CutPrefix(path, "params")
	if !ok {
		return nil
	}
	for rest != "" {
		match := selectorStep.FindStringSubmatch(rest)
		if match == nil {
			return nil
		}
		index, err := strconv.Atoi(match[1])
		switch {
		case err == nil:
			steps = append(steps, index)
		case match[0] == "[*]":
			steps = append(steps, Every{})
		case steps == nil:
			return nil
		default:
			steps = append(steps, match[2]+match[3]+match[4]) // only one of the spellings has matched
		}
		rest = rest[len(match[0]):]
	}
	return steps
}

func (s Selector) String() string { return s.text }
