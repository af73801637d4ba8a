package sartra

import (
	"fmt"
	"strings"
	"testing"
)

func TestXMLIsReadInItsCharsetOrFailsWithACause(t *testing.T) {
	for _, c := range [][3]string{
		{"<?xml version='1.0' encoding='ISO-8859-1'?><a>/caf\xe9</a>", "text/xml; charset=utf-8", "/café"},
		{"<a>/caf\xe9</a>", "text/xml; charset=iso-8859-1", "/café"},
		{"<?xml encoding='UTF-8'?><a>/café</a>", "", "/café"},
		{"<?xml version='1.0' encoding='elvish'?><a>\xe9</a>", "", `"elvish" is not known`},
		{"<a>\n&nbsp;</a>", "", "line 2: invalid character entity"},
		{"{a}", "", "neither JSON nor XML: invalid character 'a'"},
	} {
		if got := fmt.Sprint(newDocument([]byte(c[0]), c[1]).tree()); !strings.Contains(got, c[2]) {
			t.Errorf("%q: %s", c[0], got)
		}
	}
}
