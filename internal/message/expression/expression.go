// Package expression compiles and runs the settings that compute a value from a call.
// They are CEL. Only the daemon links this package: the endpoint is handed plain functions.
package expression

import (
	"fmt"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/ext"

	"github.com/srgpd/srgpd/xpc"
)

const (
	// maxCost bounds one evaluation, in CEL's units of about one step each.
	maxCost = 1_000_000
	// maxSource bounds an expression's text, in characters.
	maxSource = 16 << 10
)

// Kind is what an expression must give.
type Kind uint8

// The kinds.
const (
	Any Kind = iota
	Bool
	List
	// Key is a string, an integer or null.
	Key
	Map
)

// Program is an expression that is ready to run. Goroutines can share one.
type Program struct {
	program cel.Program
}

// Compile checks an expression that sees method, params, reference and user, and response too if withResponse.
func Compile(source string, kind Kind, withResponse bool) (*Program, error) {
	env, err := newEnv(withResponse)
	if err != nil {
		return nil, err
	}
	return compileIn(env, source, kind)
}

func newEnv(withResponse bool) (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.Variable("method", cel.StringType),
		cel.Variable("params", cel.ListType(cel.DynType)),
		cel.Variable("reference", cel.StringType),
		cel.Variable("user", cel.StringType),
		cel.CrossTypeNumericComparisons(true),
		cel.EnableMacroCallTracking(), // so that a path can be spelt again
		cel.OptionalTypes(),
		cel.ParserExpressionSizeLimit(maxSource),
		ext.Bindings(),
		ext.Encoders(),
		ext.Strings(),
	}
	if withResponse {
		options = append(options, cel.Variable("response", cel.DynType))
	}
	return cel.NewEnv(options...)
}

func check(env *cel.Env, source string) (*cel.Ast, error) {
	checked, issues := env.Compile(source)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		message := strings.TrimSuffix(first.Message, " (in container '')")
		return nil, fmt.Errorf("%s, at %s", message, position(source, first.Location.Line(), first.Location.Column()+1))
	}
	return checked, nil
}

func compileIn(env *cel.Env, source string, kind Kind) (*Program, error) {
	checked, err := check(env, source)
	if err != nil {
		return nil, err
	}
	if gives := checked.OutputType(); !kind.allows(gives) {
		return nil, fmt.Errorf("it must give %s, and gives %s", kind, gives)
	}
	program, err := env.Program(checked, cel.CostLimit(maxCost))
	return &Program{program}, err
}

func position(source string, line, column int) string {
	if strings.Contains(source, "\n") {
		return fmt.Sprintf("its line %d, character %d", line, column)
	}
	return fmt.Sprintf("character %d", column)
}

func (k Kind) String() string {
	return [...]string{"any value", "true or false", "a list", "a string, an integer or null", "a map"}[k]
}

// allows passes a type that only an evaluation can tell.
func (k Kind) allows(gives *cel.Type) bool {
	switch gives.Kind() {
	case types.DynKind:
		return true
	case types.BoolKind:
		return k == Any || k == Bool
	case types.ListKind:
		return k == Any || k == List
	case types.MapKind:
		return k == Any || k == Map
	case types.StringKind, types.IntKind, types.UintKind, types.NullTypeKind:
		return k == Any || k == Key
	}
	return k == Any
}

// Eval leaves it to its caller to check a type that Compile could not. An error may quote the variables.
func (p *Program) Eval(variables map[string]xpc.Value) (xpc.Value, error) {
	activation := make(map[string]any, len(variables))
	for name, value := range variables {
		activation[name] = toCEL(value)
	}
	result, _, err := p.program.Eval(activation)
	if err != nil {
		return nil, err
	}
	// A small expression can name a large value many times over, at no cost until it is copied out.
	return (&converter{valuesLeft: maxCost}).fromCEL(result)
}
