package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/srgp/sartra"
	"github.com/srgpd/srgpd/xpc"
)

// batchFile is the TOML file that srgp batch sends.
type batchFile struct {
	Have    []string
	Request []batchEntry
}

// batchEntry is one [[request]].
type batchEntry struct {
	Path, Verb, Body string
	Call, Reference  string
	Params           []any
	Headers          map[string]any
	Follow           []batchRule
}

// batchRule is one [[request.follow]].
type batchRule struct {
	Label, Lang, Path, Regexp, Template string
	Follow                              []batchRule
}

func parseBatch(text []byte) (*sartra.Batch, error) {
	var file batchFile
	decoder := toml.NewDecoder(bytes.NewReader(xmlscan.Unicode(text))).DisallowUnknownFields()
	if err := decoder.Decode(&file); err != nil {
		return nil, explainTOMLError(err)
	}
	if file.Request == nil {
		return nil, errors.New("there is no [[request]]")
	}
	batch := &sartra.Batch{Have: file.Have}
	for i, entry := range file.Request {
		r, err := entry.request()
		if err != nil {
			return nil, fmt.Errorf("request %d: %w", i+1, err)
		}
		batch.Add(r)
	}
	return batch, nil
}

// goType matches the errors in which the TOML decoder names this file's types.
var goType = regexp.MustCompile(`^toml: cannot (?:decode|store) (?:TOML |an? )?(.*?) in(?:to)? .*`)

// explainTOMLError gives the line, and leaves Go out of it.
func explainTOMLError(err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := unknown.Errors[0]
		line, _ := first.Position()
		return fmt.Errorf("line %d: %s is not a key of a batch", line, strings.Join(first.Key(), "."))
	}
	if located, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := located.Position()
		return fmt.Errorf("line %d: %s", line, goType.ReplaceAllString(err.Error(), "this key cannot have a TOML $1"))
	}
	return err
}

func (e batchEntry) request() (sartra.Request, error) {
	header, err := e.header()
	if err != nil {
		return sartra.Request{}, err
	}
	if !strings.HasPrefix(e.Path, "/") {
		return sartra.Request{}, errors.New("it needs a path that starts with /")
	}
	body, err := e.body()
	if err != nil {
		return sartra.Request{}, err
	}
	verb := strings.ToUpper(e.Verb)
	if verb == "" && len(body) > 0 {
		verb = http.MethodPost
	}
	return sartra.Request{Verb: verb, URI: e.Path, Header: header, Body: body, Follow: rulesOf(e.Follow)}, nil
}

func (e batchEntry) header() (http.Header, error) {
	header := http.Header{}
	for name, value := range e.Headers {
		switch value.(type) {
		case string, int64, float64, bool:
		default:
			return nil, fmt.Errorf("the header %q needs a string or a number", name)
		}
		text := fmt.Sprint(value)
		if m := headerText.FindStringSubmatch(name + ":" + text); m == nil || m[1] != name {
			return nil, fmt.Errorf("the header %q needs a name of one word, and a value of one line", name)
		}
		header.Set(name, text)
	}
	if e.Reference != "" {
		header.Set("Reference", e.Reference)
	}
	return header, nil
}

// body is the entry's own, or its call in the JSON form.
func (e batchEntry) body() ([]byte, error) {
	isCall := e.Call != ""
	if isCall && e.Body != "" || !isCall && e.Params != nil {
		return nil, errors.New("it has a call with any params, or else a body")
	}
	if !isCall {
		return []byte(e.Body), nil
	}
	params, err := xpc.Marshal(append([]any{}, e.Params...))
	if err != nil {
		return nil, err
	}
	return xpc.EncodeJSON(&xpc.Call{Method: e.Call, Params: params.(xpc.Array)})
}

func rulesOf(given []batchRule) []sartra.Rule {
	var rules []sartra.Rule
	for _, r := range given {
		if r.Template != "" {
			r.Lang = cmp.Or(r.Lang, "jsonpath-regexp")
		}
		rules = append(rules, sartra.Rule{
			Label:    r.Label,
			Lang:     r.Lang,
			Path:     r.Path,
			Regexp:   r.Regexp,
			Template: r.Template,
			Follow:   rulesOf(r.Follow),
		})
	}
	return rules
}
