//go:build libxml2

package schema

import (
	"strings"
	"testing"
)

// Our decoder refuses first, so only a direct call shows that libxml2 judges.
func TestLibxml2RefusesAnInvalidEnvelope(t *testing.T) {
	err := confirm([]byte("\n<?xml version='1.0'?>\n<response>\n<int>x</int></response>"))
	if err == nil || !strings.HasPrefix(err.Error(), "line 4, column 1: libxml2: ") {
		t.Errorf("got %v", err)
	}
}
