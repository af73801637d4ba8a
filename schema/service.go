package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// rule is what service.rng says of one element.
type rule struct {
	required string   // attribute
	optional []string // attributes
	typed    bool     // the required attribute names a type
	help     bool     // a <help> may come first
	child    string   // may then come any number of times
}

var serviceRules = map[string]rule{
	"service":   {required: "endpoint", help: true, child: "method"},
	"method":    {required: "name", help: true, child: "signature"},
	"signature": {required: "returns", optional: []string{"shape"}, typed: true, child: "param"},
	"param":     {required: "type", optional: []string{"name", "shape", "repeats"}, typed: true},
	"help":      {},
}

var typeNames = strings.Fields("any array binary boolean date float int map nil string")

// checkService checks a service description whose root has just been read.
func checkService(s *xmlscan.Scanner) error {
	if err := checkElement(s); err != nil {
		return err
	}
	return s.Finish()
}

func checkElement(s *xmlscan.Scanner) error {
	name := string(s.Name)
	r := serviceRules[name]
	if s.Space != ServiceNamespace {
		return s.TagError(fmt.Errorf("<%s> must be in the namespace %q", name, ServiceNamespace))
	}
	if err := r.checkAttributes(name, s.Attrs); err != nil {
		return s.TagError(err)
	}
	if name == "help" {
		_, err := s.Content()
		return err
	}
	for first := true; ; first = false {
		if more, err := s.Child(); err != nil || !more {
			return err
		}
		child := string(s.Name)
		isLeadingHelp := child == "help" && r.help && first
		if child != r.child && !isLeadingHelp {
			return s.TagError(fmt.Errorf("%s does not belong here in <%s>", xmlscan.Tag(s.Name), name))
		}
		if err := checkElement(s); err != nil {
			return err
		}
	}
}

func (r rule) checkAttributes(element string, attrs []xmlscan.Attr) error {
	missing := r.required != ""
	for _, attr := range attrs {
		switch name := string(attr.Name); {
		case name == r.required:
			missing = false
			if r.typed && !slices.Contains(typeNames, string(xsd.Trim(attr.Value))) {
				return fmt.Errorf("%s is not a type: those are %s", excerpt.Quote(attr.Value), strings.Join(typeNames, ", "))
			}
		case !slices.Contains(r.optional, name):
			return fmt.Errorf("<%s> cannot have the attribute %s", element, excerpt.Quote(attr.Name))
		case name == "repeats" && string(xsd.Trim(attr.Value)) != "true":
			return fmt.Errorf("repeats is true or left out, not %s", excerpt.Quote(attr.Value))
		}
	}
	if missing {
		return fmt.Errorf("<%s> needs a %q attribute", element, r.required)
	}
	return nil
}
