package compare

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/xpc"
)

// Difference says where and how two answers differ, and holds nothing of either.
type Difference struct {
	// Path has [*] for any element, and .* for a key that may be data.
	Path string `json:"path"`
	// Kind is one of the constants below.
	Kind string `json:"kind"`
}

// The kinds of difference. Missing and extra are said of the second answer.
const (
	otherValue  = "value"
	otherType   = "type"
	otherLength = "length"
	missing     = "missing"
	extra       = "extra"
	oneFault    = "fault"
)

const (
	anyElement = "[*]"
	anyMember  = ".*"
	// maxSteps bounds a path. What lies deeper is reported at that depth.
	maxSteps = 12
	// maxDifferences bounds those of one comparison, and of one method.
	maxDifferences = 40
)

var (
	fieldName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]{0,39}$`)
	plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)
	// A map may be keyed by ids, hashes or addresses. Few fields have three digits in their names.
	threeDigits = regexp.MustCompile(`\d.*\d.*\d`)
	ignoreStep  = regexp.MustCompile(`^(?:\[\*\]|\.([^.\[\]\s]+)|\["([^"]+)"\]|\['([^']+)'\])`)
)

// step is [anyElement], or a dot and a member's name.
type step = string

// Ignore is a path whose differences do not count, with all below it.
type Ignore struct {
	steps []step
	// anywhere is true of a field's bare name, which stands for it at any depth.
	anywhere bool
}

// ParseIgnore reads a path as reports spell it, or a field's name.
func ParseIgnore(text string) (Ignore, error) {
	text = strings.TrimSpace(text)
	root := text[:strings.IndexAny(text+".", ".[")]
	rest := text[len(root):]
	errPath := fmt.Errorf("%s is not a field's name, or a path such as response[*].write_date or fault.text", excerpt.Quote(text))
	if root != "response" && root != "fault" {
		if text == "" || strings.ContainsAny(text, ".[]*") {
			return Ignore{}, errPath
		}
		return Ignore{steps: []step{"." + text}, anywhere: true}, nil
	}
	steps := []step{root}
	for rest != "" {
		match := ignoreStep.FindStringSubmatch(rest)
		switch {
		case match == nil:
			return Ignore{}, errPath
		case match[0] == anyElement:
			steps = append(steps, anyElement)
		default:
			steps = append(steps, "."+match[1]+match[2]+match[3]) // only one of the spellings has matched
		}
		rest = rest[len(match[0]):]
	}
	return Ignore{steps: steps}, nil
}

func (i Ignore) matches(path []step) bool {
	if i.anywhere {
		return path[len(path)-1] == i.steps[0]
	}
	return slices.EqualFunc(i.steps, path, func(pattern, s step) bool {
		return pattern == s || pattern == anyMember && s[0] == '.'
	})
}

func spell(path []step) string {
	var text strings.Builder
	for _, s := range path[:min(len(path), maxSteps)] {
		switch name, isMember := strings.CutPrefix(s, "."); {
		case !isMember:
			text.WriteString(s)
		case !fieldName.MatchString(name) || threeDigits.MatchString(name):
			text.WriteString(anyMember)
		case plainName.MatchString(name):
			text.WriteString(s)
		default:
			text.WriteString(`["` + name + `"]`)
		}
	}
	return text.String()
}

type differ struct {
	ignore []Ignore
	found  []Difference
}

// diff lists each difference once. The order of a map's members is none.
func diff(first, second xpc.Message, ignore []Ignore) []Difference {
	d := differ{ignore: ignore}
	root, a := valueOf(first)
	otherRoot, b := valueOf(second)
	if root != otherRoot {
		return []Difference{{"response", oneFault}}
	}
	d.compare([]step{root}, a, b)
	return d.found
}

func valueOf(answer xpc.Message) (root step, _ xpc.Value) {
	switch answer := answer.(type) {
	case *xpc.Fault:
		return "fault", xpc.Map{{Key: "code", Value: xpc.Int(answer.Code)}, {Key: "text", Value: xpc.String(answer.Text)}}
	case *xpc.Response:
		return "response", answer.Value
	}
	return "", nil
}

func (d *differ) note(path []step, kind string) {
	found := Difference{spell(path), kind}
	if !slices.Contains(d.found, found) {
		d.found = append(d.found, found)
	}
}

// compare takes nil for a value that is not there. It stops one past the bound, so that the report can say so.
func (d *differ) compare(path []step, a, b xpc.Value) {
	if len(d.found) > maxDifferences || slices.ContainsFunc(d.ignore, func(i Ignore) bool { return i.matches(path) }) {
		return
	}
	list, isList := a.(xpc.Array)
	members, isMap := a.(xpc.Map)
	switch {
	case a == nil && b == nil:
	case a == nil:
		d.note(path, extra)
	case b == nil:
		d.note(path, missing)
	case reflect.TypeOf(a) != reflect.TypeOf(b):
		d.note(path, otherType)
	case isList:
		d.compareLists(path, list, b.(xpc.Array))
	case isMap:
		d.compareMaps(path, members, b.(xpc.Map))
	case !xpc.Equal(a, b):
		d.note(path, otherValue)
	}
}

func (d *differ) compareLists(path []step, a, b xpc.Array) {
	if len(a) != len(b) {
		d.note(path, otherLength)
	}
	path = append(path, anyElement)
	for i := range min(len(a), len(b)) {
		d.compare(path, a[i], b[i])
	}
}

func (d *differ) compareMaps(path []step, a, b xpc.Map) {
	unmatched := make(map[string]xpc.Value, len(b))
	for _, member := range b {
		unmatched[member.Key] = member.Value
	}
	for _, member := range a {
		d.compare(append(path, "."+member.Key), member.Value, unmatched[member.Key])
		delete(unmatched, member.Key)
	}
	for _, member := range b {
		d.compare(append(path, "."+member.Key), nil, unmatched[member.Key])
	}
}
