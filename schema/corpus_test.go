package schema_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

// Texts on and around the edge of each type's syntax.
var scalarTexts = map[string][]string{
	"int": {"0", "-0", "+7", "007", " 12\n", "1 2", "", "-", "1.0", "1e3", "0x1F", "1_000", "٣", "--1", "9223372036854775808",
		"123456789012345678901234567890", "1<!-- c -->2", "<![CDATA[5]]>", "&#49;", "\u00a01"},
	"boolean": {"true", "false", "1", "0", " true ", "TRUE", "True", "yes", "", "01", "t rue"},
	"float": {"1", "-1.5", "+.5", "5.", ".", "1e5", "1E-5", "1e+05", "1e", "e5", "1.5.2", "INF", "-INF", "+INF", "inf", "NaN", "nan", "-NaN",
		"Infinity", "", " 2 ", "1,5", "0x1p2", "1f", "1d", "1e400", "1_0", "-", "1e5.0", " INF "},
	"date": {"2024-02-29T23:59:59Z", "2023-02-29T00:00:00Z", "1900-02-29T00:00:00Z", "2000-02-29T00:00:00Z", "2024-04-31T00:00:00Z",
		"2024-13-01T00:00:00Z", "2024-00-01T00:00:00Z", "2024-01-00T00:00:00Z", "2024-01-01T25:00:00Z", "2024-01-01T00:60:00Z",
		"2024-01-01T00:00:61Z", "2024-01-01T23:59:60Z", "2024-01-01T24:00:00Z", "2024-01-01T24:00:01Z", "2024-01-01T00:00:00.5Z",
		"2024-01-01T00:00:00.Z", "2024-01-01T00:00:00.123456789012Z", "2024-01-01T00:00:00+14:00", "2024-01-01T00:00:00-14:00",
		"2024-01-01T00:00:00+14:01", "2024-01-01T00:00:00+05:60", "2024-01-01T00:00:00+0530", "2024-01-01T00:00:00-00:00",
		"2024-01-01T00:00:00", "2024-01-01T00:00:00z", "2024-01-01 00:00:00Z", "2024-01-01", "20240101T00:00:00Z", "2024-1-1T0:0:0Z",
		"0000-01-01T00:00:00Z", "-0044-03-15T12:00:00Z", "12024-01-01T00:00:00Z", "02024-01-01T00:00:00Z", "+2024-01-01T00:00:00Z",
		" 2024-01-01T00:00:00Z\n", ""},
	"binary": {"", "AA==", "AAA=", "AAAA", "AB==", "AAB=", "A", "AA", "AA=", "A===", "====", "AA==AAAA", "A A A A", "AA= =", "\nAAAA\r\nAAAA\n",
		"AA-_", "AAAA!", "é"},
	"nil":    {"", " ", "x", "<!-- c -->", "<nil/>"},
	"string": {"", "&amp;", "&", "&nbsp;", "&#0;", "&#x1F600;", "&#xD800;", "&#xFFFE;", "&#X41;", "\x1b", "\xff", "]]>", "]]&gt;", "<![CDATA[<]]>", "<b/>", "<?p x?>", "<?xml x?>", "<!-- - -->", "<!-- -- -->", "\uFFFF"},
}

var fragments = []string{
	"<", ">", "/", "&", `"`, "'", " ", "\n", "x", "1", "=", "-", ".", "<!-- c -->", "<?p?>", "<![CDATA[ ]]>", "<nil/>", `<nil key="k"/>`,
	"<int>1</int>", "<array>", "</array>", "<map/>", "<struct/>", ` key="k"`, ` key='"'`, ` type="x"`, ` xml:lang="en"`, ` xmlns=""`, ` xmlns="urn:x"`,
	` xmlns:p="urn:x"`, "<response/>", "<!DOCTYPE call>", "\uFEFF", "é",
}

var (
	scalarElement = regexp.MustCompile(`<(int|boolean|float|date|binary|string)( key="[^"]*")?>[^<]*</\w+>|<(nil)( key="[^"]*")?/>`)
	elementName   = regexp.MustCompile(`<(/?)([a-z])`)
	anyTag        = regexp.MustCompile(`<[^>]*>`)
	anyAttribute  = regexp.MustCompile(` (key|method|code)="[^"]*"`)
)

// corpus returns count documents: a fifth as the encoder wrote them, the rest
// changed once or twice. The same seed gives the same documents.
func corpus(t testing.TB, count int) []string {
	random := rand.New(rand.NewPCG(2008, 512))
	documents := make([]string, count)
	for i := range documents {
		encoder := xpc.Encoder{Indent: pick(random, []string{"", " ", "\t"})}
		encoded, err := encoder.Encode(xpctest.Message().Example(i))
		if err != nil {
			t.Fatal(err)
		}
		documents[i] = string(encoded)
		for range pick(random, []int{0, 1, 1, 1, 2}) {
			documents[i] = mutate(random, documents[i])
		}
	}
	return documents
}

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

func mutate(random *rand.Rand, document string) string {
	replaceOne := func(pattern *regexp.Regexp, with func(old string) string) string {
		spans := pattern.FindAllStringIndex(document, -1)
		if spans == nil {
			return document
		}
		span := pick(random, spans)
		return document[:span[0]] + with(document[span[0]:span[1]]) + document[span[1]:]
	}
	// The declaration is left alone: parsers differ in which encoding names they know.
	body := strings.Index(document, "?>") + len("?>")
	at := body + random.IntN(max(len(document)-body, 1))
	switch random.IntN(14) {
	case 0:
		return document[:at] + pick(random, fragments) + document[at:]
	case 1:
		return document[:at] + document[min(at+1+random.IntN(3), len(document)):]
	case 2:
		return replaceOne(anyTag, func(tag string) string { return tag + pick(random, fragments) })
	case 3:
		return replaceOne(scalarElement, func(element string) string { return pick(random, []string{"", element + element}) })
	case 4:
		return replaceOne(anyAttribute, func(attribute string) string {
			name, _, _ := strings.Cut(attribute, "=")
			return pick(random, []string{"", attribute + attribute, name + `=""`, name + `=" 5 "`, name + `="a..b"`, name + `="a-b"`, name + `='a.b'`, name + ` = "9"`})
		})
	case 5:
		prefixed := elementName.ReplaceAllString(document, "<${1}x:$2")
		return strings.Replace(prefixed, "xmlns=", "xmlns:x=", 1)
	case 6:
		return strings.Replace(document, ` xmlns="`+xpc.Namespace+`"`, "", 1)
	case 7:
		return pick(random, []string{"\uFEFF" + document, "\n\n" + document, strings.ReplaceAll(document, "\n", "\r\n"), document[:at]})
	}
	return replaceOne(scalarElement, func(element string) string {
		types := []string{"int", "boolean", "float", "float", "date", "date", "date", "binary", "nil", "string"}
		name := pick(random, types)
		key := anyAttribute.FindString(element[:strings.IndexByte(element, '>')])
		return "<" + name + key + ">" + pick(random, scalarTexts[name]) + "</" + name + ">"
	})
}

// edgeCases puts each of scalarTexts into a document of its own.
func edgeCases() []string {
	var documents []string
	for name, texts := range scalarTexts {
		for _, text := range texts {
			documents = append(documents, `<response xmlns="`+xpc.Namespace+`"><`+name+">"+text+"</"+name+"></response>")
		}
	}
	slices.Sort(documents)
	return documents
}
