package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/xmlscan"
	"github.com/srgpd/srgpd/srgp/sartra"
	"github.com/srgpd/srgpd/xpc"
)

type batchCommand struct {
	Connection connection `embed:""`
	File       string     `arg:"" help:"The requests, in TOML, or - for the standard input."`
	Direct     bool       `help:"Follow the links from here, for a server without SARTRA."`
}

// batchEntry is one [[request]].
type batchEntry struct {
	Path, Verb, Body string
	Call, Reference  string
	Params           []any
	Headers          map[string]string
	Follow           []batchRule
}

type batchRule struct {
	Label, Lang, Path, Regexp, Template string
	Follow                              []batchRule
}

func rulesOf(given []batchRule) (rules []sartra.Rule) {
	for _, r := range given {
		if r.Template != "" {
			r.Lang = cmp.Or(r.Lang, "jsonpath-regexp")
		}
		rules = append(rules, sartra.Rule{Label: r.Label, Lang: r.Lang, Path: r.Path, Regexp: r.Regexp, Template: r.Template, Follow: rulesOf(r.Follow)})
	}
	return rules
}

func (e batchEntry) request() (r sartra.Request, _ error) {
	r = sartra.Request{Verb: strings.ToUpper(e.Verb), URI: e.Path, Header: http.Header{}, Body: []byte(e.Body), Follow: rulesOf(e.Follow)}
	for name, value := range e.Headers {
		r.Header.Set(name, value)
	}
	if e.Reference != "" {
		r.Header.Set("Reference", e.Reference)
	}
	if e.Call != "" || e.Body != "" {
		r.Verb = cmp.Or(r.Verb, http.MethodPost)
	}
	switch {
	case !strings.HasPrefix(e.Path, "/"):
		return r, errors.New("it needs a path that starts with /")
	case e.Call != "" && e.Body != "", e.Call == "" && e.Params != nil:
		return r, errors.New("it has a call with any params, or else a body")
	case e.Call == "":
		return r, nil
	}
	params, err := xpc.Marshal(append([]any{}, e.Params...))
	if values, ok := params.(xpc.Array); ok {
		r.Body, err = xpc.EncodeJSON(&xpc.Call{Method: e.Call, Params: values})
	}
	return r, err
}

func (c *batchCommand) read(t *Terminal) (*sartra.Batch, error) {
	text, err := os.ReadFile(c.File)
	if c.File == "-" {
		text, err = io.ReadAll(t.In)
	}
	if err != nil {
		return nil, err
	}
	var file struct {
		Have    []string
		Request []batchEntry
	}
	err = toml.NewDecoder(bytes.NewReader(xmlscan.Unicode(text))).DisallowUnknownFields().Decode(&file)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return nil, fmt.Errorf("line %d: %s is not a key of a batch", line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if place, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := place.Position()
		return nil, fmt.Errorf("line %d: %w", line, err)
	} else if err != nil || file.Request == nil {
		return nil, cmp.Or(err, errors.New("there is no [[request]]"))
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

func (c *batchCommand) Run(t *Terminal) error {
	batch, err := c.read(t)
	if err != nil {
		return usagef("%s: %w", c.File, err)
	}
	e, err := c.Connection.open(t)
	if err != nil {
		return err
	}
	if at := e.URL; strings.Trim(at.Path, "/") == "" {
		at.Path = "/_/sartra"
	}
	ctx, stop := t.Interruptible()
	defer stop()
	results, err := (&sartra.Client{URL: e.URL.String(), HTTP: e.HTTP, Header: e.Private, Direct: c.Direct}).Do(ctx, batch)
	encoder, failed := json.NewEncoder(t.Out), 0
	encoder.SetEscapeHTML(false)
	for _, p := range results {
		line := struct {
			Request string   `json:"request,omitempty"`
			Labels  []string `json:"labels,omitempty"`
			URI     string   `json:"uri"`
			Status  int      `json:"status"`
			State   string   `json:"state,omitempty"`
			Body    any      `json:"body"`
		}{strings.Trim(p.ReplyTo, "<>"), p.Labels, p.URI, p.Status, p.Header.Get("Call-State"), string(p.Body)}
		if json.Valid(p.Body) {
			line.Body = json.RawMessage(p.Body)
		}
		if err = cmp.Or(err, encoder.Encode(line)); p.Status >= 400 {
			failed++
		}
	}
	if err == nil && failed > 0 {
		err = fmt.Errorf("%d of %d parts were refused or failed", failed, len(results))
	}
	return err
}
