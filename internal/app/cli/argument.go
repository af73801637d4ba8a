package cli

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// types read the text after TYPE: in an argument.
var types = map[string]func(text []byte) (xpc.Value, error){
	"string": parseString, "str": parseString, "int": parseInt, "float": parseFloat, "boolean": parseBool, "bool": parseBool,
	"date": parseDate, "json": parseJSON, "base64": parseBase64,
	"binary": func(data []byte) (xpc.Value, error) { return xpc.Binary(data), nil },
}

// meantAsJSON matches what nobody would write as a plain string.
var meantAsJSON = regexp.MustCompile(`^\s*(\{\s*["'“]|\[\s*(["'“\[{]|-?\d+\s*,)|\{\s*\w+\s*:)`)

// argument reads a parameter as it is typed: [TYPE:]TEXT or [TYPE:]@FILE.
func (t *Terminal) argument(typed string) (xpc.Value, error) {
	name, rest, _ := strings.Cut(typed, ":")
	parse := types[name]
	if parse == nil || name == typed {
		name = ""
		rest = typed
		parse = guess
	}
	path, fromFile := strings.CutPrefix(rest, "@")
	if !fromFile || strings.HasPrefix(path, "@") {
		return parse([]byte(path))
	}
	content, err := t.read(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w (for text that starts with @, write @@)", err)
	case name == "binary":
		return parse(content)
	}
	text := content
	if bytes.HasPrefix(content, []byte("\uFEFF")) || bytes.HasPrefix(content, []byte("\xFF\xFE")) || bytes.HasPrefix(content, []byte("\xFE\xFF")) {
		text = xmlscan.Unicode(content)
	}
	if name == "" && (!utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0) {
		return xpc.Binary(content), nil
	}
	if name == "" && strings.HasSuffix(strings.ToLower(path), ".json") {
		parse = parseJSON
	}
	value, err := parse(text)
	if err != nil {
		err = inFile(path, err)
	}
	return value, err
}

// guess takes JSON for JSON, and anything else for a string.
func guess(text []byte) (xpc.Value, error) {
	if !json.Valid(text) && !meantAsJSON.Match(text) {
		return parseString(text)
	}
	value, err := parseJSON(text)
	if err != nil {
		err = fmt.Errorf("%w (it looks like JSON; for a string, write string: first)", err)
	}
	return value, err
}

func parseString(text []byte) (xpc.Value, error) {
	if !utf8.Valid(text) {
		return nil, errors.New("a string must be UTF-8; for bytes, write binary: first")
	}
	return xpc.String(text), nil
}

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

func parseBase64(text []byte) (xpc.Value, error) {
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(string(xsd.WithoutBlanks(text)), "="))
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
