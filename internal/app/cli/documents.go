package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/xpc"
)

var formatsByName = map[string]call.Format{
	"xpc": call.XPC, "xmlrpc": call.XMLRPC, "json": call.JSON, "jsonrpc": call.JSONRPC, "jsonrpc1": call.JSONRPC1,
}

// limits are the flags of the commands that read documents.
type limits struct {
	Depth  int `default:"256"  help:"Allow this many arrays and maps inside one another."`
	Digits int `default:"1000" help:"Allow integers of this many digits."`
}

func (l limits) codec() *format.Codec { return &format.Codec{Limits: xpc.Limits(l)} }

// inFile words an error as compilers do, so that an editor can jump to it.
func inFile(name string, err error) error {
	if name == "-" {
		name = "stdin"
	}
	located, ok := errors.AsType[*xpc.Error](err)
	if !ok || located.Line == 0 {
		return fmt.Errorf("%s: %w", name, err)
	}
	return fmt.Errorf("%s:%d:%d: %w", name, located.Line, located.Column, &xpc.Error{Path: located.Path, Err: located.Err})
}

type validateCommand struct {
	Files  []string `arg:""   default:"-"    help:"The documents; - is the standard input." name:"file"`
	As     string   `default:"any" enum:"any,xpc,xmlrpc,json,jsonrpc,jsonrpc1" help:"Insist on one format: ${enum}."`
	Limits limits   `embed:""`
}

func (c validateCommand) Run(t *Terminal) error {
	var failures []error
	for _, name := range c.Files {
		failures = append(failures, c.validateFile(t, name))
	}
	return errors.Join(failures...)
}

func (c validateCommand) validateFile(t *Terminal, name string) error {
	document, err := t.read(name)
	if err != nil {
		return err
	}
	what, err := c.validate(document)
	if err != nil {
		return inFile(name, err)
	}
	fmt.Fprintf(t.Out, "%s: valid %s\n", name, what)
	return nil
}

func isDescription(document []byte) bool {
	scanner := xmlscan.New(document, xmlscan.Tolerant)
	return scanner.Root() == nil && string(scanner.Name) == "service"
}

// validate also says what the document is, such as "JSON call".
func (c validateCommand) validate(document []byte) (what string, err error) {
	as, insisted := formatsByName[c.As]
	if !insisted {
		if isDescription(document) {
			return "service description", schema.Validate(document)
		}
		as = format.Sniff(document)
	}
	messages, err := readAll(c.Limits.codec(), call.Payload{Format: as, Body: document})
	if err != nil {
		return "", err
	}
	if format.IsBatch(document) {
		return format.Of(as).Name + " batch", nil
	}
	kind := "response"
	switch messages[0].Message.(type) {
	case *xpc.Call:
		kind = "call"
	case *xpc.Fault:
		kind = "fault"
	}
	return format.Of(as).Name + " " + kind, nil
}

// readAll reads a message, or all those of a batch.
func readAll(codec *format.Codec, document call.Payload) ([]format.Envelope, error) {
	if document.Format != format.Batched || !format.IsBatch(document.Body) {
		message, err := codec.Read(document)
		return []format.Envelope{message}, err
	}
	members, err := format.SplitBatch(document.Body)
	if err != nil {
		return nil, err
	}
	messages := make([]format.Envelope, len(members))
	for i, member := range members {
		messages[i], err = codec.Read(call.Payload{Format: format.SniffMember(member), Style: document.Style, Body: member})
		if err != nil { // its line and column count from the member's start, and not the file's
			return nil, fmt.Errorf("in member %d of the batch, %s", i, err.Error())
		}
	}
	return messages, nil
}

type convertCommand struct {
	File     string `arg:""   default:"-"    help:"The message, in any of the formats; - is the standard input."`
	To       string `enum:"xpc,xmlrpc,json,jsonrpc,jsonrpc1" help:"What to write: ${enum}." placeholder:"FORMAT" required:""`
	Compact  bool   `help:"Do not indent."`
	Timezone string `default:"UTC" help:"The zone of XML-RPC's dates, which have none."`
	Dialect  string `help:"Read and write as this server does, such as odoo." placeholder:"NAME"`
	Limits   limits `embed:""`
}

func (c convertCommand) Run(t *Terminal) error {
	if _, err := time.LoadLocation(c.Timezone); err != nil {
		return fmt.Errorf(`--timezone: %q is not a time zone such as "Europe/Paris"`, c.Timezone)
	}
	preset, err := dialect.Named(c.Dialect)
	if err != nil {
		return usagef("--dialect: %w", err)
	}
	document, err := t.read(c.File)
	if err != nil {
		return err
	}
	codec := c.Limits.codec()
	if !c.Compact {
		codec.Indent = "  "
	}
	style := call.Style{Zone: c.Timezone, Dialect: string(preset.Write)}
	messages, err := readAll(codec, call.Payload{Format: format.Sniff(document), Style: style, Body: document})
	if page, isPage := excerpt.Page(document); err != nil && isPage {
		return fmt.Errorf("%w (it has %s in it)", inFile(c.File, err), page)
	}
	if err != nil {
		return inFile(c.File, err)
	}
	if format.IsBatch(document) {
		return inFile(c.File, errors.New("it is a batch, and only one message can be converted"))
	}
	converted, err := codec.Write(messages[0], formatsByName[c.To], style)
	if err != nil {
		return inFile(c.File, err)
	}
	_, err = t.Out.Write(converted.Body)
	return err
}
