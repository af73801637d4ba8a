// Package schema holds the RELAX NG grammars of XPC and of the service
// description, and validates documents against them.
//
// Validation is pure Go. Built with the tag libxml2, it also runs the system
// libxml2's RELAX NG validator, and a document has to satisfy both.
package schema

import (
	_ "embed"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/xpc"
)

// ServiceNamespace is the XML namespace of the service description.
const ServiceNamespace = "urn:srgpd:service:1"

var (
	//go:embed xpc.rng
	xpcGrammar string
	//go:embed service.rng
	serviceGrammar string
)

// XPC returns the grammar of XPC, in RELAX NG's XML syntax.
func XPC() string { return xpcGrammar }

// Service returns the grammar of the service description, in RELAX NG's XML syntax.
func Service() string { return serviceGrammar }

// Validate checks an XPC envelope or a service description, whichever the
// document's root says that it is. An error is an [*xpc.Error].
func Validate(document []byte) error {
	s := xmlscan.New(document, xmlscan.Strict)
	if s.Root() != nil || string(s.Name) != "service" {
		_, err := Decode(document, xpc.Limits{})
		return err
	}
	if err := checkService(s); err != nil {
		return located(err)
	}
	return confirm(document)
}

// Decode validates an XPC envelope and returns its message. Without the tag
// libxml2 it is [xpc.Decoder.Decode].
func Decode(document []byte, limits xpc.Limits) (xpc.Message, error) {
	// Our decoder goes first, so libxml2 never meets a DOCTYPE or deep nesting.
	message, err := xpc.Decoder{Limits: limits}.Decode(document)
	if err != nil {
		return nil, err
	}
	if err := confirm(document); err != nil {
		return nil, err
	}
	return message, nil
}

func located(err error) error {
	at, cause := xmlscan.Locate(err)
	return &xpc.Error{Line: at.Line, Column: at.Column, Err: cause}
}
