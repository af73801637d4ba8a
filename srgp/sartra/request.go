package sartra

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// These bound what grows most when it is parsed: one part's spec, and the header lines of all parts.
const (
	maxSpecSize    = 1 << 20
	maxHeaderLines = 250_000
)

// request is a part of a batch, or the GET of a link.
type request struct {
	id, verb string
	uri      *url.URL
	header   http.Header
	body     []byte
	rules    []*rule
	// headerLines counts those of the part and of its request.
	headerLines int
}

// isLikeALink reports whether a link to the same URI would ask for the same.
func (r *request) isLikeALink() bool {
	takesAny := len(r.header) == 1 && slices.Equal(r.header["Accept"], []string{"*/*"})
	return r.verb == http.MethodGet && len(r.body) == 0 && (len(r.header) == 0 || takesAny)
}

var (
	errTooManyParts = errors.New("the batch has too many parts")
	errContentType  = errors.New("the Content-Type must be multipart/sartra, with a batch-boundary and another " +
		"sartra-boundary, or multipart/mixed with a boundary")

	// The protocol's own example lacks a semicolon, which package mime refuses.
	parameterText = regexp.MustCompile(`([\w-]+)\s*=\s*(?:"([^"]*)"|([^\s;]+))`)
	requestLine   = regexp.MustCompile(`^([A-Z]+)[ \t]+([!-~\x{80}-\x{10FFFF}]+)(?:[ \t]+HTTP/[\d.]+)?$`)
	fieldLine     = regexp.MustCompile(`^([\w!#$%&'*+.^|~-]+):([^\x00-\x08\x0a-\x1f\x7f]*)$`)
	// straySpec is a spec after a line that the Content-Type does not give as a boundary.
	straySpec = regexp.MustCompile(`\n--(\S+)[ \t\r]*\n\s*\[\s*\{`)
	// droppedPartHeaders are the headers that say who the caller is, or how the part travels.
	droppedPartHeaders = regexp.MustCompile(`^((Proxy-|Backend-)?Authorization|Cookie|Forwarded|X-Forwarded-.*|X-Real-Ip|` +
		`Via|Remote-User|Origin|Sec-.*|Accept-Encoding|Host|Content-Length)$`)
)

// parseBoundaries returns the boundary between parts, and the one before a part's rules, if any.
func parseBoundaries(contentType string) (parts, rules string, err error) {
	parameters := map[string]string{}
	for _, m := range parameterText.FindAllStringSubmatch(contentType, -1) {
		parameters[strings.ToLower(m[1])] = m[2] + m[3]
	}
	parts = cmp.Or(parameters["batch-boundary"], parameters["boundary"])
	rules = parameters["sartra-boundary"]
	if !strings.HasPrefix(strings.ToLower(contentType), "multipart/") || parts == "" || parts == rules {
		return "", "", errContentType
	}
	return parts, rules, nil
}

// parse reads a whole batch, so that nothing runs if any of it is wrong.
func parse(contentType string, body []byte, limits Limits, steps *budget) (all []*request, _ error) {
	boundary, ruleBoundary, err := parseBoundaries(contentType)
	if err != nil {
		return nil, err
	}
	ids := map[string]bool{}
	headerLines := 0
	rules := newCompiler(steps)
	_, rest, end := cutAt(bytes.TrimPrefix(body, []byte("\uFEFF")), boundary)
	for end == openBoundary {
		var text []byte
		text, rest, end = cutAt(rest, boundary)
		if end == noBoundary {
			break
		}
		if len(all) == limits.Parts {
			return nil, fmt.Errorf("%w: the limit is %d", errTooManyParts, limits.Parts)
		}
		r, err := parsePart(text, ruleBoundary, rules, limits.Depth)
		r.id = cmp.Or(r.id, fmt.Sprintf("<%d>", len(all)+1))
		headerLines += r.headerLines
		if err == nil && headerLines > maxHeaderLines {
			err = fmt.Errorf("the parts have more than the limit of %d header lines in all", maxHeaderLines)
		}
		if err == nil && ids[r.id] {
			err = errors.New("an earlier part has that Content-ID")
		}
		if err != nil {
			return nil, fmt.Errorf("part %d, %s: %w", len(all)+1, excerpt.Quote(r.id), err)
		}
		all = append(all, r)
		ids[r.id] = true
	}
	if end == noBoundary || len(all) == 0 {
		return nil, fmt.Errorf("the batch needs parts that each follow a line --%[1]s, and then a line --%[1]s--; "+
			"it has %[2]d whole parts", boundary, len(all))
	}
	return all, nil
}

// boundaryKind is the line at which cutAt cut.
type boundaryKind int

const (
	noBoundary    boundaryKind = iota
	openBoundary               // --BOUNDARY
	closeBoundary              // --BOUNDARY--
)

// cutAt cuts at a boundary's line, and at the line end before it.
func cutAt(text []byte, boundary string) (before, after []byte, kind boundaryKind) {
	if boundary == "" {
		return text, nil, noBoundary
	}
	prefix := []byte("--" + boundary)
	at := 0
	for line := range bytes.Lines(text) {
		if kind := boundaryOn(line, prefix); kind != noBoundary {
			before = bytes.TrimSuffix(text[:at], []byte("\n"))
			before = bytes.TrimSuffix(before, []byte("\r"))
			return before, text[at+len(line):], kind
		}
		at += len(line)
	}
	return text, nil, noBoundary
}

func boundaryOn(line, prefix []byte) boundaryKind {
	rest, ok := bytes.CutPrefix(line, prefix)
	if !ok {
		return noBoundary
	}
	switch string(bytes.TrimSpace(rest)) {
	case "":
		return openBoundary
	case "--":
		return closeBoundary
	}
	return noBoundary
}

// parsePart returns a request even with an error, so that the error can give its id.
func parsePart(text []byte, ruleBoundary string, c *compiler, depth int) (r *request, err error) {
	r = new(request)
	text, spec, _ := cutAt(text, ruleBoundary)
	spec, more, _ := cutAt(spec, ruleBoundary)
	own, text, err := cutHeader(text)
	if err != nil {
		return r, fmt.Errorf("%w; a blank line comes before the request", err)
	}
	r.id = own.Get("Content-ID")
	r.headerLines = countLines(own)
	if len(bytes.TrimSpace(more)) > 0 {
		return r, errors.New("it has a second spec: put all of its rules in one array")
	}
	text, err = decodeTransfer(own.Get("Content-Transfer-Encoding"), text)
	if err != nil {
		return r, err
	}
	if err := r.read(text); err != nil {
		return r, err
	}
	if len(bytes.TrimSpace(spec)) == 0 {
		return r, nil
	}
	if len(spec) > maxSpecSize {
		return r, fmt.Errorf("its spec is %d bytes; the limit is %d", len(spec), maxSpecSize)
	}
	var rules []Rule
	if err := decodeJSON(spec, &rules); err != nil {
		return r, fmt.Errorf("its spec is not a JSON array of rules: %w", withoutGoTypes(err))
	}
	r.rules, err = c.compile(rules, "", depth)
	return r, err
}

func decodeTransfer(encoding string, text []byte) ([]byte, error) {
	encoding = strings.ToLower(encoding)
	switch encoding {
	case "", "binary", "8bit", "7bit":
		return text, nil
	case "base64":
		return base64.StdEncoding.AppendDecode(nil, text)
	}
	return nil, fmt.Errorf("the Content-Transfer-Encoding %s is not binary or base64", excerpt.Quote(encoding))
}

var jsonKinds = map[reflect.Kind]string{reflect.Slice: "an array", reflect.Struct: "an object", reflect.String: "a string"}

// withoutGoTypes rewords a type error of encoding/json's for someone who wrote only JSON.
func withoutGoTypes(err error) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	wanted := jsonKinds[wrong.Type.Kind()]
	return fmt.Errorf("%s has a JSON %s where %s belongs", cmp.Or(wrong.Field, "it"), wrong.Value, wanted)
}

func (r *request) read(whole []byte) (err error) {
	line, text, _ := bytes.Cut(bytes.TrimLeft(whole, " \t\r\n"), []byte("\n"))
	m := requestLine.FindStringSubmatch(string(bytes.TrimSpace(line)))
	if m == nil {
		return fmt.Errorf("%s is not a request's first line, such as GET /path HTTP/1.1", excerpt.Quote(line))
	}
	r.uri, err = url.Parse(m[2])
	if err != nil || !strings.HasPrefix(r.uri.Path, "/") {
		return fmt.Errorf("%s is not a path that starts with /", excerpt.Quote(m[2]))
	}
	r.verb = m[1]
	r.uri = local(r.uri)
	r.header, r.body, err = cutHeader(text)
	r.headerLines += countLines(r.header)
	// A stray spec comes before err, which it may have caused.
	if r.header.Get("Content-Length") == "" {
		if m := straySpec.FindSubmatch(whole); m != nil {
			return fmt.Errorf("it seems to have a spec, but the Content-Type does not give %s as its sartra-boundary; "+
				"if that is body, give a Content-Length", excerpt.Quote(m[1]))
		}
	}
	if err != nil {
		return err
	}
	if err := r.trimBody(); err != nil {
		return err
	}
	maps.DeleteFunc(r.header, func(name string, _ []string) bool {
		// CGI gives names with _ and with - one meaning.
		return droppedPartHeaders.MatchString(http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-")))
	})
	return nil
}

// trimBody drops the blank space after the body, and holds the body to its Content-Length.
func (r *request) trimBody() error {
	if r.header.Get("Transfer-Encoding") != "" {
		return errors.New("a part's body comes whole, with no Transfer-Encoding")
	}
	declared := r.header.Get("Content-Length")
	if declared == "" {
		if len(bytes.TrimSpace(r.body)) == 0 {
			r.body = nil
		}
		return nil
	}
	length, err := strconv.Atoi(declared)
	inRange := err == nil && length >= 0 && length <= len(r.body)
	if !inRange || len(bytes.TrimSpace(r.body[length:])) > 0 {
		return fmt.Errorf("its Content-Length is %s, and its body has %d bytes", excerpt.Quote(declared), len(r.body))
	}
	r.body = r.body[:length]
	return nil
}

// local returns a URL's path and query alone.
func local(u *url.URL) *url.URL {
	return &url.URL{Path: cmp.Or(u.Path, "/"), RawPath: u.RawPath, RawQuery: strings.ReplaceAll(u.RawQuery, " ", "%20")}
}

// isContinuation reports whether a line, which is not empty, carries on the value of the field above.
func isContinuation(line string) bool {
	return (line[0] == ' ' || line[0] == '\t') && fieldLine.MatchString("x:"+line)
}

// cutHeader reads fields up to a blank line, or to the end.
func cutHeader(text []byte) (header http.Header, rest []byte, _ error) {
	const maxHeaderSize = 64 << 10
	header = http.Header{}
	rest = text
	var values []string
	for line := range bytes.Lines(text) {
		rest = rest[len(line):]
		field := strings.TrimRight(string(line), " \t\r\n")
		m := fieldLine.FindStringSubmatch(field)
		switch {
		case field == "":
			return header, rest, nil
		case len(text)-len(rest) > maxHeaderSize:
			return nil, nil, errors.New("its header is over 64 KiB")
		case m != nil:
			header.Add(m[1], strings.TrimSpace(m[2]))
			values = header.Values(m[1])
		case values != nil && isContinuation(field):
			values[len(values)-1] += " " + strings.TrimSpace(field)
		default:
			return nil, nil, fmt.Errorf("%s is not a header", excerpt.Quote(field))
		}
	}
	return header, nil, nil
}

func countLines(header http.Header) (lines int) {
	for _, values := range header {
		lines += len(values)
	}
	return lines
}
