//go:build libxml2

package codecs

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/codec/libxml2"
	"github.com/srgpd/srgpd/schema"
)

// relaxNG compiles XPC's grammar, and returns a function that parses and validates with it.
func relaxNG() (func(document []byte) error, error) {
	grammar, err := libxml2.Compile(schema.XPC())
	if err != nil {
		return nil, err
	}
	return func(document []byte) error {
		if problem := grammar.Validate(document); problem != nil {
			return fmt.Errorf("libxml2: line %d: %s", problem.Line, problem.Message)
		}
		return nil
	}, nil
}
