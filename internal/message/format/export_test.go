package format

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

// Toy is a format that fills the whole envelope. Its messages are those of the JSON
// form, after a line with the id. A call's one parameter is a map of its named ones,
// and a fault's data follows its text and a bar.
const Toy call.Format = 200

func init() {
	definitions[Toy] = definition{Traits: Traits{Name: "toy", NamedParams: true}, read: readToy, write: writeToy}
}

func readToy(c *Codec, body []byte, zone *time.Location, spellings dialect.Spellings) (Envelope, error) {
	id, rest, _ := bytes.Cut(body, []byte("\n"))
	e, err := readJSON(c, rest, zone, spellings)
	e.ID = id
	switch m := e.Message.(type) {
	case *xpc.Call:
		e.Named, m.Params = m.Params[0].(xpc.Map), nil
	case *xpc.Fault:
		text, data, _ := strings.Cut(m.Text, "|")
		m.Text, e.Data = text, xpc.String(data)
	}
	return e, err
}

func writeToy(c *Codec, e Envelope, zone *time.Location, spellings dialect.Spellings) ([]byte, error) {
	switch m := e.Message.(type) {
	case *xpc.Call:
		e.Message = &xpc.Call{Method: m.Method, Params: []xpc.Value{e.Named}}
	case *xpc.Fault:
		e.Message = &xpc.Fault{Code: m.Code, Text: fmt.Sprint(m.Text, "|", e.Data)}
	}
	body, err := writeJSON(c, e, zone, spellings)
	return slices.Concat(e.ID, []byte("\n"), body), err
}
