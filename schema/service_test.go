package schema_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/schema"
)

const serviceStart = `<service xmlns="urn:srgpd:service:1" endpoint="/a">`

// Each body is valid if its error is empty.
var serviceCases = []struct{ body, err string }{
	{``, ""},
	{`<help>h</help><method name="m"><help/><signature returns="any"><param type="int" name="n"/><param type=" map "/></signature></method><method name="a/b"/>`, ""},
	{`<method/>`, `line 1, column 52: <method> needs a "name" attribute`},
	{`<method name="m"/><help/>`, "<help> does not belong here in <service>"},
	{`<help/><help/>`, "<help> does not belong here in <service>"},
	{`<help><b/></help>`, "<help> holds text, not the element <b>"},
	{`<method name="m" idempotent="1"/>`, `cannot have the attribute "idempotent"`},
	{`<method name="m"><signature returns="struct"/></method>`, `"struct" is not a type`},
	{`<method name="m"><signature returns="int"><help/></signature></method>`, "<help> does not belong here in <signature>"},
	{`<method name="m" xmlns=""/>`, "must be in the namespace"},
	{`text`, "stray text"},
}

func TestValidateService(t *testing.T) {
	for _, c := range serviceCases {
		err := schema.Validate([]byte(serviceStart + c.body + "</service>"))
		if (err == nil) != (c.err == "") || err != nil && !strings.Contains(err.Error(), c.err) {
			t.Errorf("%s: got %v, want %q", c.body, err, c.err)
		}
	}
}

func TestServiceGrammarSaysTheSame(t *testing.T) {
	var documents []string
	for _, c := range serviceCases {
		documents = append(documents, serviceStart+c.body+"</service>")
	}
	f := writeFiles(t, documents)
	valid := f.run(t, f.names, `(?m)^(\d+)\.xml validates$`, "xmllint", "--noout", "--relaxng", absolute(t, "service.rng"))
	for i, c := range serviceCases {
		if got := slices.Contains(valid, i); got != (c.err == "") {
			t.Errorf("%s: libxml2 says valid=%v", c.body, got)
		}
	}
}

func FuzzValidate(f *testing.F) {
	for _, c := range serviceCases {
		f.Add([]byte(serviceStart + c.body + "</service>"))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		if err := schema.Validate(document); err != nil && !strings.HasPrefix(err.Error(), "line ") {
			t.Errorf("an error without a place: %v", err)
		}
	})
}
