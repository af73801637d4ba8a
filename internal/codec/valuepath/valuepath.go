// Package valuepath tracks where a reader or writer stands in a nested value,
// so that an error can say params[1].lines[3].price, and bounds the nesting.
package valuepath

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

const (
	// DefaultDepth bounds the nesting that a decoder accepts.
	DefaultDepth = 256
	// CeilingDepth bounds all nesting. It protects the stack, and stops a
	// writer that is given a value which contains itself.
	CeilingDepth = 10_000

	stepsShownAtEachEnd = 6
)

// ErrTooDeep is wrapped by the error of a value nested past the limit.
var ErrTooDeep = errors.New("values are nested too deeply")

var plainKey = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,59}$`)

// Path is a stack of steps below a root.
type Path struct {
	// Root names the outermost value: "params", "response", or nothing.
	Root  string
	limit int
	steps []step
}

// A step is an index, or a key if the index is negative.
type step struct {
	key   string
	index int
}

// New returns a path that allows limit containers inside one another. Zero
// means DefaultDepth.
func New(limit int) Path {
	if limit <= 0 {
		limit = DefaultDepth
	}
	return Path{limit: min(limit, CeilingDepth)}
}

// Limit returns the deepest nesting allowed.
func (p *Path) Limit() int { return p.limit }

// EnterParams steps into a call's parameters, which do not count as nesting.
func (p *Path) EnterParams() {
	p.Root = "params"
	p.limit++
	p.push(step{})
}

// LeaveParams undoes EnterParams.
func (p *Path) LeaveParams() {
	p.Root = ""
	p.limit--
	p.Leave()
}

// Enter steps into an array or a map. Index or Key then names the element.
func (p *Path) Enter() error {
	if len(p.steps) >= p.limit {
		limit := p.limit
		if p.Root == "params" {
			limit--
		}
		return fmt.Errorf("%w: the limit is %d levels", ErrTooDeep, limit)
	}
	p.push(step{index: between})
	return nil
}

func (p *Path) push(s step) {
	if p.steps == nil {
		p.steps = make([]step, 0, 8)
	}
	p.steps = append(p.steps, s)
}

// Leave undoes Enter.
func (p *Path) Leave() { p.steps = p.steps[:len(p.steps)-1] }

const (
	keyed   = -1
	between = -2
)

// Index names the current element of an array.
func (p *Path) Index(i int) { p.steps[len(p.steps)-1].index = i }

// Key names the current member of a map.
func (p *Path) Key(key string) { p.steps[len(p.steps)-1] = step{key: key, index: keyed} }

// Between says that no element of the innermost container is current.
func (p *Path) Between() { p.Index(between) }

// String spells the path, leaving out the middle of a very long one.
func (p *Path) String() string {
	var b strings.Builder
	b.WriteString(p.Root)
	for i, s := range p.steps {
		switch {
		case i >= stepsShownAtEachEnd && i < len(p.steps)-stepsShownAtEachEnd:
			if i == stepsShownAtEachEnd {
				b.WriteString("[...]")
			}
		case s.index == between:
		case s.index != keyed:
			b.WriteString("[" + strconv.Itoa(s.index) + "]")
		case !plainKey.MatchString(s.key):
			b.WriteString("[" + excerpt.Quote(s.key) + "]")
		case b.Len() == 0:
			b.WriteString(s.key)
		default:
			b.WriteString("." + s.key)
		}
	}
	return b.String()
}

// Inside runs visit one level down. If visit fails, the path stays where the
// failure happened.
func (p *Path) Inside(visit func() error) error {
	if err := p.Enter(); err != nil {
		return err
	}
	if err := visit(); err != nil {
		return err
	}
	p.Leave()
	return nil
}
