package cli

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// parser reads an argument's text as a value.
type parser func(text []byte) (xpc.Value, error)

// parsers are by the TYPE: that an argument may start with.
var parsers = map[string]parser{
	"string":  parseString,
	"str":     parseString,
	"int":     parseInt,
	"float":   parseFloat,
	"boolean": parseBool,
	"bool":    parseBool,
	"date":    parseDate,
	"json":    parseJSON,
	"base64":  parseBase64,
	"binary":  parseBinary,
}

// meantAsJSON matches what nobody would write as a plain string.
var meantAsJSON = regexp.MustCompile(`^\s*(\{\s*["'“]|\[\s*(["'“\[{]|-?\d+\s*,)|\{\s*\w+\s*:)`)

// argument reads a parameter as it is typed: [TYPE:]TEXT or [TYPE:]@FILE.
func (t *Terminal) argument(typed string) (xpc.Value, error) {
	typeName, rest, hasColon := strings.Cut(typed, ":")
	if !hasColon || parsers[typeName] == nil {
		typeName = ""
		rest = typed
	}
	text, hasAt := strings.CutPrefix(rest, "@")
	if hasAt && !strings.HasPrefix(text, "@") {
		return t.fileArgument(typeName, text)
	}
	return parserOf(typeName)([]byte(text))
}

func parserOf(typeName string) parser {
	if typeName == "" {
		return guess
	}
	return parsers[typeName]
}

// fileArgument reads a file as a value. Without a type, a file that is not text is binary.
func (t *Terminal) fileArgument(typeName, path string) (xpc.Value, error) {
	content, err := t.read(path)
	if err != nil {
		return nil, fmt.Errorf("%w (for text that starts with @, write @@)", err)
	}
	text := content
	if hasByteOrderMark(content) {
		text = xmlscan.Unicode(content)
	}
	isText := utf8.Valid(text) && bytes.IndexByte(text, 0) < 0
	if typeName == "binary" || typeName == "" && !isText {
		return xpc.Binary(content), nil
	}
	if typeName == "" && strings.HasSuffix(strings.ToLower(path), ".json") {
		typeName = "json"
	}
	value, err := parserOf(typeName)(text)
	if err != nil {
		return nil, inFile(path, err)
	}
	return value, nil
}

func hasByteOrderMark(content []byte) bool {
	return slices.ContainsFunc([]string{"\uFEFF", "\xFF\xFE", "\xFE\xFF"}, func(mark string) bool {
		return bytes.HasPrefix(content, []byte(mark))
	})
}

// guess takes JSON for JSON, and anything else for a string.
func guess(text []byte) (xpc.Value, error) {
	if !json.Valid(text) && !meantAsJSON.Match(text) {
		return parseString(text)
	}
	value, err := parseJSON(text)
	if err != nil {
		return nil, fmt.Errorf("%w (it looks like JSON; for a string, write string: first)", err)
	}
	return value, nil
}

func parseString(text []byte) (xpc.Value, error) {
	if !utf8.Valid(text) {
		return nil, errors.New("a string must be UTF-8; for bytes, write binary: first")
	}
	return xpc.String(text), nil
}

// valueStart makes a value into a message, which is all that the decoder reads.
const valueStart = `{"response":`

func parseJSON(text []byte) (xpc.Value, error) {
	document := append([]byte(valueStart), text...)
	if json.Valid(text) { // an error must not quote a brace that was never typed
		document = append(document, '}')
	}
	message, err := xpc.DecodeJSON(document)
	if err == nil && !json.Valid(text) {
		return nil, errors.New(`there is one "}" too many`)
	}
	if located, ok := errors.AsType[*xpc.Error](err); ok {
		// The place is given in what was typed, without valueStart.
		located.Path = strings.TrimPrefix(strings.TrimPrefix(located.Path, "response"), ".")
		if located.Line == 1 {
			located.Column -= len(valueStart)
		}
		return nil, located
	}
	return message.(*xpc.Response).Value, nil
}

func parseInt(text []byte) (xpc.Value, error) {
	narrow, wide, err := xsd.Integer(text, 0)
	if wide != nil {
		return xpc.BigInt{Int: wide}, nil
	}
	return xpc.Int(narrow), err
}

func parseFloat(text []byte) (xpc.Value, error) {
	f, err := xsd.Double(text)
	return xpc.Float(f), err
}

func parseBool(text []byte) (xpc.Value, error) {
	b, err := xsd.Boolean(bytes.ToLower(text))
	return xpc.Bool(b), err
}

func parseBinary(data []byte) (xpc.Value, error) { return xpc.Binary(data), nil }

func parseBase64(text []byte) (xpc.Value, error) {
	unpadded := strings.TrimRight(string(xsd.WithoutBlanks(text)), "=")
	data, err := base64.RawStdEncoding.DecodeString(unpadded)
	return xpc.Binary(data), err
}

func parseDate(text []byte) (xpc.Value, error) {
	at, err := parseTime(string(text), time.UTC)
	return xpc.Date{Time: at}, err
}

// parseTime reads the usual spellings of ISO 8601. One without a zone is in zone.
func parseTime(text string, zone *time.Location) (time.Time, error) {
	spelled := strings.Replace(strings.TrimSpace(text), " ", "T", 1)
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", "20060102T15:04:05", "2006-01-02"} {
		for _, suffix := range []string{"Z07:00", "Z0700", ""} {
			if at, err := time.ParseInLocation(layout+suffix, spelled, zone); err == nil {
				return at, nil
			}
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a date such as 2024-03-01 or 2024-03-01T08:00:00+01:00", excerpt.Quote(text))
}
