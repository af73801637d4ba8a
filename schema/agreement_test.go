package schema_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/xpc"
)

const corpusSize = 10_000

var rootName = regexp.MustCompile(`<(call|response|fault)\b`)

// conventional undoes the two liberties that our decoder allows and a validator
// does not: blank lines before the declaration, and no namespace.
func conventional(document string) string {
	document = strings.TrimLeft(document, "\n")
	if root := rootName.FindStringIndex(document); root != nil {
		if tag, _, _ := strings.Cut(document[root[1]:], ">"); !strings.Contains(tag, "xmlns=") {
			document = document[:root[1]] + ` xmlns="` + xpc.Namespace + `"` + document[root[1]:]
			if !strings.Contains(tag, "xmlns:x=") { // without a default namespace, this changed nothing
				document = strings.ReplaceAll(document, ` xmlns=""`, ` xmlns="`+xpc.Namespace+`"`)
			}
		}
	}
	return document
}

// agree compares our decoder with an oracle's verdicts on the conventional
// documents. The decoder may also refuse for one of the stricter reasons.
func agree(t *testing.T, documents []string, valid []bool, stricter ...string) {
	t.Helper()
	stricter = append(stricter, "a DOCTYPE is not allowed", `: the key "`)
	var accepted, refused, excused int
	for i, document := range documents {
		_, err := xpc.Decode([]byte(document))
		switch {
		case err == nil && valid[i]:
			accepted++
		case err != nil && !valid[i]:
			refused++
		case err != nil && slices.ContainsFunc(stricter, func(reason string) bool { return strings.Contains(err.Error(), reason) }):
			excused++
		default:
			t.Errorf("the oracle says valid=%v, and our decoder says %v, of\n%q", valid[i], err, document)
		}
	}
	t.Logf("%d documents: both accept %d, both refuse %d, and we refuse %d more by a stated rule", len(documents), accepted, refused, excused)
	if accepted < len(documents)/5 || refused < len(documents)/5 {
		t.Error("the corpus is too one-sided to show agreement")
	}
}

// files writes the conventional documents to numbered files.
type files struct {
	dir   string
	names []string
}

func writeFiles(t *testing.T, documents []string) files {
	f := files{dir: t.TempDir()}
	for i, document := range documents {
		f.names = append(f.names, fmt.Sprintf("%d.xml", i))
		if err := os.WriteFile(filepath.Join(f.dir, f.names[i]), []byte(conventional(document)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return f
}

// run gives a program the files, and returns the numbers of those that its
// output names in a match of pattern.
func (f files) run(t *testing.T, names []string, pattern, program string, args ...string) []int {
	command := exec.CommandContext(t.Context(), outside.Program(t, program), append(args, names...)...)
	command.Dir = f.dir
	output, err := command.CombinedOutput()
	var numbers []int
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(output, -1) {
		n, _ := strconv.Atoi(string(match[1]))
		numbers = append(numbers, n)
	}
	if err != nil && numbers == nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
	return numbers
}

// malformed asks libxml2 which files are not XML with namespaces. It calls a
// namespace name that is not a URI an error too, which no parser has to.
func (f files) malformed(t *testing.T) []int {
	return f.run(t, f.names, `(?m)^(\d+)\.xml:\d+: (?:parser error|namespace error : [^x])`, "xmllint", "--noout", "--nonet")
}

func absolute(t *testing.T, path string) string {
	path, err := filepath.Abs(path)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDecoderAgreesWithLibxml2(t *testing.T) {
	t.Parallel()
	outside.Program(t, "xmllint")
	documents := append(corpus(t, corpusSize), edgeCases()...)
	f := writeFiles(t, documents)
	valid := make([]bool, len(documents))
	for _, i := range f.run(t, f.names, `(?m)^(\d+)\.xml validates$`, "xmllint", "--noout", "--nonet", "--relaxng", absolute(t, "xpc.rng")) {
		valid[i] = true
	}
	for _, i := range f.malformed(t) {
		valid[i] = false
	}
	agree(t, documents, valid)
}

// jingQuirks are the dates on which jing departs from XML Schema 1.0: it refuses
// 24:00:00 and zones west of -13:00, and takes a 60th second and a bare point.
var jingQuirks = regexp.MustCompile(`T24:00:00|-1[34]:\d\d\s*<|:60Z|:\d\d\.[Z+-]`)

// XPC_GRAMMAR names another grammar to compare with, in the compact syntax,
// such as the one that XPC was published with.
func TestDecoderAgreesWithJing(t *testing.T) {
	t.Parallel()
	outside.Program(t, "jing")
	grammar := []string{absolute(t, "xpc.rng")}
	var stricter []string
	if other := os.Getenv("XPC_GRAMMAR"); other != "" {
		grammar = []string{"-c", other}
		stricter = []string{"has no time zone", "at most 64 bits"}
	}
	documents := slices.DeleteFunc(append(corpus(t, corpusSize+corpusSize/20), edgeCases()...), jingQuirks.MatchString)
	f := writeFiles(t, documents)

	// jing stops at the first file that is not XML, so those are taken out first.
	valid := slices.Repeat([]bool{true}, len(documents))
	for _, i := range f.malformed(t) {
		valid[i] = false
	}
	var names []string
	for i, name := range f.names {
		if valid[i] {
			names = append(names, name)
		}
	}
	for len(names) > 0 {
		invalid := f.run(t, names, `/(\d+)\.xml:\d+:\d+: (?:error|fatal)`, "jing", grammar...)
		if len(invalid) == 0 {
			break
		}
		for _, i := range invalid {
			valid[i] = false
		}
		// Its parser is stricter about names than libxml2's, so it may still have stopped.
		names = names[slices.Index(names, f.names[invalid[len(invalid)-1]])+1:]
	}
	agree(t, documents, valid, stricter...)
}

// Building with libxml2 must not change what is accepted.
func TestDecodeAcceptsWhatTheDecoderDoes(t *testing.T) {
	t.Parallel()
	latin1 := "<?xml version='1.0' encoding='latin1'?><response><string>\xe9</string></response>"
	deep := "<response>" + strings.Repeat("<array>", 256) + strings.Repeat("</array>", 256) + "</response>"
	for _, document := range append(append(corpus(t, corpusSize), edgeCases()...), latin1, deep) {
		_, want := xpc.Decode([]byte(document))
		if _, got := schema.Decode([]byte(document), xpc.Limits{}); (got == nil) != (want == nil) {
			t.Errorf("schema.Decode says %v and xpc.Decode says %v, of\n%q", got, want, document)
		}
	}
}
