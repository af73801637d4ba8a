// Package style finds the statements that hide a step from a reader, which no
// linter that the project uses can. CONTRIBUTING.md gives the rules.
package style

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

// Finding is a statement that breaks a rule.
type Finding struct {
	At   token.Pos
	Rule string
}

// The rules.
const (
	ChangeInHeader = "a header changes state: give that a line of its own"
	UntestedName   = "a header declares what its condition does not test"
	ManyAssigned   = "one assignment does several things"
)

// Check returns what a file has against the rules, in order.
func Check(file *ast.File) (findings []Finding) {
	report := func(node ast.Node, rule string) {
		if rule != "" {
			findings = append(findings, Finding{node.Pos(), rule})
		}
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.IfStmt:
			report(node, checkHeader(node.Init, node.Cond))
		case *ast.SwitchStmt:
			report(node, checkHeader(node.Init, conditionsOf(node)...))
		case *ast.TypeSwitchStmt:
			report(node, checkHeader(node.Init, node.Assign))
		case *ast.ForStmt:
			report(node, checkLoop(node))
		case *ast.AssignStmt:
			if len(node.Rhs) > 1 && !isSwap(node) {
				report(node, ManyAssigned)
			}
		}
		return true
	})
	return findings
}

func checkHeader(init ast.Stmt, conditions ...ast.Node) string {
	if init == nil {
		return ""
	}
	names := declaredBy(init)
	if names == nil {
		return ChangeInHeader
	}
	for _, condition := range conditions {
		if mentions(condition, names) {
			return ""
		}
	}
	return UntestedName
}

// checkLoop lets a loop's header step the variable that it declares or tests, and no other.
func checkLoop(loop *ast.ForStmt) string {
	declared := declaredBy(loop.Init)
	if loop.Init != nil && declared == nil {
		return ChangeInHeader
	}
	var stepped ast.Expr
	switch post := loop.Post.(type) {
	case nil:
		return ""
	case *ast.IncDecStmt:
		stepped = post.X
	case *ast.AssignStmt:
		stepped = post.Lhs[0]
	}
	name, ok := stepped.(*ast.Ident)
	if !ok {
		return ChangeInHeader
	}
	if slices.Contains(declared, name.Name) || loop.Cond != nil && mentions(loop.Cond, []string{name.Name}) {
		return ""
	}
	return ChangeInHeader
}

func conditionsOf(s *ast.SwitchStmt) (conditions []ast.Node) {
	if s.Tag != nil {
		return []ast.Node{s.Tag}
	}
	for _, clause := range s.Body.List {
		for _, condition := range clause.(*ast.CaseClause).List {
			conditions = append(conditions, condition)
		}
	}
	return conditions
}

// declaredBy returns nil unless a statement is a declaration with :=.
func declaredBy(statement ast.Stmt) (names []string) {
	if assignment, ok := statement.(*ast.AssignStmt); ok && assignment.Tok == token.DEFINE {
		names = texts(assignment.Lhs)
	}
	return names
}

func mentions(node ast.Node, names []string) bool {
	for part := range ast.Preorder(node) {
		if name, ok := part.(*ast.Ident); ok && slices.Contains(names, name.Name) {
			return true
		}
	}
	return false
}

func isSwap(assignment *ast.AssignStmt) bool {
	values := texts(assignment.Rhs)
	slices.Reverse(values)
	return slices.Equal(texts(assignment.Lhs), values)
}

func texts(expressions []ast.Expr) (written []string) {
	for _, expression := range expressions {
		written = append(written, types.ExprString(expression))
	}
	return written
}
