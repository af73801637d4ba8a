package sartra

import (
	"errors"
	"slices"

	"github.com/theory/jsonpath/registry"
	"github.com/theory/jsonpath/spec"
)

// test is a JSONPath filter, or a piece of one.
type test func(node, root any) bool

func (c *compiler) anyOf(choices spec.LogicalOr) test {
	tests := make([][]test, len(choices))
	for i, all := range choices {
		for _, expression := range all {
			tests[i] = append(tests[i], c.test(expression))
		}
	}
	return func(node, root any) bool {
		fails := func(t test) bool { return !t(node, root) }
		return slices.ContainsFunc(tests, func(all []test) bool { return !slices.ContainsFunc(all, fails) })
	}
}

func (c *compiler) test(expression spec.BasicExpr) test {
	switch e := expression.(type) {
	case *spec.ParenExpr:
		return c.anyOf(e.LogicalOr)
	case *spec.NotParenExpr:
		return not(c.anyOf(e.LogicalOr))
	case *spec.ExistExpr:
		return c.exists(e.PathQuery)
	case *spec.NonExistExpr:
		return not(c.exists(e.PathQuery))
	}
	// The library does not expose the parts of a comparison or a function. Given what
	// [compiler.functions] refuses, one takes at most a pass over the document for each of its paths.
	filter := spec.Filter(spec.And(expression))
	steps := len(expression.String())
	return func(node, root any) bool { return c.spend(steps) && filter.Eval(node, root) }
}

func not(t test) test { return func(node, root any) bool { return !t(node, root) } }

func (c *compiler) exists(path *spec.PathQuery) test {
	q := c.query(path)
	return func(node, root any) bool { return !q(node, root, func(any) bool { return false }) }
}

// functions are RFC 9535's, made to spend the budget and to refuse what it could not stop.
func (c *compiler) functions() *registry.Registry {
	all := registry.New()
	bound := func(name string, check spec.Validator, steps func([]spec.PathValue) int, stopped spec.PathValue) {
		plain := *all.Get(name)
		validate := func(args []spec.FuncExprArg) error {
			if err := plain.Validate(args); err != nil {
				return err
			}
			return check(args)
		}
		evaluate := func(args []spec.PathValue) spec.PathValue {
			if !c.spend(steps(args)) {
				return stopped
			}
			return plain.Evaluate(args)
		}
		*all.Get(name) = *spec.Extension(name, plain.ReturnType(), validate, evaluate)
	}
	nodes := func(args []spec.PathValue) int { return len(spec.NodesFrom(args[0])) }
	bound("count", checkSinglePass, nodes, nil)
	bound("value", checkSinglePass, nodes, nil)
	bound("match", c.checkPattern, c.matchSteps, spec.LogicalFalse)
	bound("search", c.checkPattern, c.matchSteps, spec.LogicalFalse)
	return all
}

func checkSinglePass(args []spec.FuncExprArg) error {
	if path, ok := args[0].(*spec.PathQuery); ok && slices.ContainsFunc(path.Segments(), hasUnboundedCost) {
		return errors.New("cannot take a path with a union, a filter or .., whose cost has no bound")
	}
	return nil
}

func hasUnboundedCost(s *spec.Segment) bool {
	_, isFilter := s.Selectors()[0].(*spec.FilterSelector)
	return isFilter || s.IsDescendant() || len(s.Selectors()) > 1
}

func (c *compiler) checkPattern(args []spec.FuncExprArg) error {
	if literal, ok := args[1].(*spec.LiteralArg); ok {
		if text, ok := literal.Value().(string); ok {
			_, err := c.pattern(text)
			return err
		}
	}
	return errors.New("needs its regexp in quotes, since one from the resource has no bound")
}

func (c *compiler) matchSteps(args []spec.PathValue) int {
	const compiling = 10 // which the library does at every call
	p := c.patterns[textOf(args[1])]
	return compiling*p.size + p.steps(textOf(args[0]))
}

func textOf(arg spec.PathValue) (text string) {
	if value := spec.ValueFrom(arg); value != nil {
		text, _ = value.Value().(string)
	}
	return text
}
