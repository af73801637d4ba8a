//go:build libxml2

package schema

import (
	"fmt"
	"strings"
	"sync"

	"github.com/srgpd/srgpd/internal/codec/libxml2"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/xpc"
)

// Libxml2 reports whether this build also validates with libxml2.
const Libxml2 = true

// grammars compiles, on first use, the grammar for each namespace of a root.
var grammars = map[string]func() (*libxml2.Grammar, error){
	ServiceNamespace: compiled(serviceGrammar),
	xpc.Namespace:    compiled(xpcGrammar),
	"":               compiled(strings.Replace(xpcGrammar, xpc.Namespace, "", 1)),
}

func compiled(text string) func() (*libxml2.Grammar, error) {
	return sync.OnceValues(func() (*libxml2.Grammar, error) { return libxml2.Compile(text) })
}

// confirm has libxml2 validate a document that our own checks have passed. It
// is given UTF-8 without the declaration, so both builds read the same encodings.
func confirm(document []byte) error {
	s := xmlscan.New(document, xmlscan.Strict)
	if err := s.Root(); err != nil {
		return located(err)
	}
	body, start, err := xmlscan.Body(document)
	if err != nil {
		return located(err)
	}
	grammar, err := grammars[s.Space]()
	if err != nil {
		return &xpc.Error{Err: err}
	}
	if problem := grammar.Validate(body); problem != nil {
		line := start.Line + max(problem.Line, 1) - 1
		return &xpc.Error{Line: line, Column: 1, Err: fmt.Errorf("libxml2: %s", problem.Message)}
	}
	return nil
}
