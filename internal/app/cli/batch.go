package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/srgp/sartra"
	"github.com/srgpd/srgpd/xpc"
)

type batchCommand struct {
	Connection connection `embed:"" set:"url=The gateway, such as http://127.0.0.1:8642, or the whole URL at which another server takes batches."`
	File       string     `arg:"" help:"The requests, in TOML, or - for the standard input."`
	Direct     bool       `help:"Follow the links from here, for a server without SARTRA."`
}

// batchEntry is one [[request]].
type batchEntry struct {
	Path, Verb, Body string
	Call, Reference  string
	Params           []any
	Headers          map[string]any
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
		switch value.(type) {
		case string, int64, float64, bool:
		default:
			return r, fmt.Errorf("the header %q needs a string or a number", name)
		}
		text := fmt.Sprint(value)
		if m := headerText.FindStringSubmatch(name + ":" + text); m == nil || m[1] != name {
			return r, fmt.Errorf("the header %q needs a name of one word, and a value of one line", name)
		}
		r.Header.Set(name, text)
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

// goType matches the errors in which the TOML decoder names this file's types.
var goType = regexp.MustCompile(`^toml: cannot (?:decode|store) (?:TOML |an? )?(.*?) in(?:to)? .*`)

func (c *batchCommand) read(t *Terminal) (*sartra.Batch, error) {
	text, err := t.read(c.File)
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
		return nil, fmt.Errorf("line %d: %s", line, goType.ReplaceAllString(err.Error(), "this key cannot have a TOML $1"))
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
	transport := &patientTransport{next: e.HTTP.Transport, patience: c.Connection.Patience.Duration, began: time.Now()}
	client := sartra.Client{URL: e.URL.String(), HTTP: &http.Client{Transport: transport}, Header: e.Private, Direct: c.Direct}
	show := printPartJSON
	if c.Connection.readable(t) {
		show = printPartText
	}
	ctx, stop := t.Interruptible()
	defer stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var parts, failed int
	var unwritten error
	err = client.Stream(ctx, batch, func(p sartra.Part) {
		if ctx.Err() != nil {
			return // what is left would speak of a time limit
		}
		parts++
		if p.Status >= http.StatusBadRequest {
			failed++
		}
		unwritten = show(t.Out, p)
		if unwritten != nil {
			cancel()
		}
	})
	switch {
	case unwritten != nil:
		return unwritten
	case err == nil && !transport.reached.Load():
		return exitError{exitNoConnection, fmt.Errorf("cannot reach %s", e.URL.Host)}
	case err == nil && failed > 0:
		return fmt.Errorf("%d of %d parts were refused or failed", failed, parts)
	case errors.Is(err, sartra.ErrNotServed), exitCode(err) == exitFailed && parts == 0 && !c.Direct && !strings.Contains(e.URL.Path, "sartra"):
		return fmt.Errorf("%w\nGive a gateway's URL with no path, or add --direct for a server without SARTRA", err)
	}
	return err
}

func printPartJSON(out io.Writer, p sartra.Part) error {
	line := struct {
		Request string   `json:"request,omitempty"`
		Labels  []string `json:"labels,omitempty"`
		URI     string   `json:"uri"`
		Status  int      `json:"status"`
		State   string   `json:"state,omitempty"`
		Body    any      `json:"body,omitempty"`
		Binary  []byte   `json:"body_base64,omitempty"`
	}{Request: strings.Trim(p.ReplyTo, "<>"), Labels: p.Labels, URI: p.URI, Status: p.Status, State: p.Header.Get("Call-State")}
	switch {
	case !utf8.Valid(p.Body):
		line.Binary = p.Body
	case json.Valid(p.Body):
		line.Body = json.RawMessage(p.Body)
	default:
		line.Body = string(p.Body)
	}
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(line)
}

func printPartText(out io.Writer, p sartra.Part) error {
	notes := slices.Concat([]string{"", p.Header.Get("Call-State")}, p.Labels)
	if p.ReplyTo != "" {
		notes[0] = "request " + strings.Trim(p.ReplyTo, "<>")
	}
	text := fmt.Sprint(p.Status, " ", p.URI)
	notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })
	if len(notes) > 0 {
		text += " (" + strings.Join(notes, ", ") + ")"
	}
	body := strings.TrimSpace(string(p.Body))
	if !utf8.Valid(p.Body) {
		body = fmt.Sprintf("binary, %v (--output json has it)", units.Size(len(p.Body)))
	}
	if body != "" {
		text += strings.ReplaceAll("\n"+body, "\n", "\n  ")
	}
	_, err := fmt.Fprintln(out, printable(text))
	return err
}
