package expression

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/parser"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// pathText is what a path may hold as it is written.
var pathText = regexp.MustCompile(`^([\w.~!$&()*+,;=:@/-]|%[0-9A-Fa-f]{2})*$`)

// CompilePath checks an expression that gives a URL's path, such as '/orders/' + params[0]. Its own strings
// stay as they are. Any other term is a value, and is escaped, so that a caller cannot choose another path.
// A path that has no values in it needs no quotes.
func CompilePath(source string) (*Program, error) {
	if plain := strings.TrimSpace(source); strings.HasPrefix(plain, "/") {
		if !pathText.MatchString(plain) {
			return nil, errors.New(`a path with a value in it is written as "'/orders/' + params[0]", and a query goes in query`)
		}
		source = strconv.Quote(plain)
	}
	env, err := newEnv(false)
	if err != nil {
		return nil, err
	}
	if _, err := check(env, source); err != nil && !isConcatenationError(err) {
		return nil, err
	}
	parsed, _ := env.Parse(source) // check has found any error in its syntax
	tree := parsed.NativeRep()
	escaping, err := withEscapes(tree.Expr(), tree.SourceInfo(), true)
	if err != nil {
		return nil, err
	}
	env, err = env.Extend(cel.Function("segment", cel.Overload("segment_dyn",
		[]*cel.Type{cel.DynType}, cel.StringType, cel.UnaryBinding(segment))))
	if err != nil {
		return nil, err
	}
	return compileIn(env, escaping, Any)
}

// isConcatenationError is true of adding a number to a string, which a path may do.
func isConcatenationError(err error) bool {
	return strings.HasPrefix(err.Error(), "found no matching overload for '"+operators.Add+"'")
}

// withEscapes spells an expression again, with a call of segment around each value. isFirst says that it starts the path.
func withEscapes(e ast.Expr, info *ast.SourceInfo, isFirst bool) (string, error) {
	text, err := parser.Unparse(e, info)
	if err != nil {
		return "", err
	}
	literal, isLiteral := e.AsLiteral().(types.String)
	function := e.AsCall().FunctionName()
	switch {
	case function == operators.Add || function == operators.Conditional:
		return operatorWithEscapes(e.AsCall(), info, isFirst)
	case isFirst && !strings.HasPrefix(string(literal), "/"):
		return "", errors.New(`it must start with a string that starts with /, as in '/orders/' + params[0]`)
	case !isLiteral:
		return "segment(" + text + ")", nil
	case !pathText.MatchString(string(literal)):
		return "", fmt.Errorf("%s has a character that a path cannot; a query goes in query", excerpt.Quote(string(literal)))
	}
	return text, nil
}

func operatorWithEscapes(operator ast.CallExpr, info *ast.SourceInfo, isFirst bool) (string, error) {
	args := operator.Args()
	isSum := operator.FunctionName() == operators.Add
	left, leftErr := withEscapes(args[len(args)-2], info, isFirst)
	right, rightErr := withEscapes(args[len(args)-1], info, isFirst && !isSum)
	if err := cmp.Or(leftErr, rightErr); err != nil {
		return "", err
	}
	if !isSum {
		condition, err := parser.Unparse(args[0], info)
		return "((" + condition + ") ? " + left + " : " + right + ")", err
	}
	if !hasString(args[0]) && !hasString(args[1]) { // such as (params[0] + 1), which is one value
		first, firstErr := parser.Unparse(args[0], info)
		second, secondErr := parser.Unparse(args[1], info)
		return "segment((" + first + ") + (" + second + "))", cmp.Or(firstErr, secondErr)
	}
	return left + " + " + right, nil
}

// hasString reports whether some term of an expression is a string as it is written.
func hasString(e ast.Expr) bool {
	if function := e.AsCall().FunctionName(); function == operators.Add || function == operators.Conditional {
		return slices.ContainsFunc(e.AsCall().Args(), hasString)
	}
	_, isString := e.AsLiteral().(types.String)
	return isString
}

// segment refuses an empty value and dots, with which a path would name a whole collection or its parent.
func segment(value ref.Val) ref.Val {
	switch value := value.(type) {
	case types.Int, types.Uint:
		return value.ConvertToType(types.StringType)
	case types.String:
		if strings.Trim(string(value), ".") == "" {
			return types.NewErr("a value in a path cannot be empty, or only dots")
		}
		return types.String(strings.ReplaceAll(url.QueryEscape(string(value)), "+", "%20"))
	}
	return types.NewErr("a value in a path must be a string or an integer, and one has the type %s", value.Type().TypeName())
}
