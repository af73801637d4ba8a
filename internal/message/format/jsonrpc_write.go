package format

import (
	"bytes"
	"encoding/json"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/xpc"
)

type jsonrpcWriter struct {
	plainjson.Writer
	jsonrpcVersion
	server string
}

func (v jsonrpcVersion) write(c *Codec, e Envelope, zone *time.Location, spellings dialect.Spellings) ([]byte, error) {
	w := jsonrpcWriter{jsonrpcVersion: v, server: spellings.JSON()}
	w.Writer = plainjson.Writer{
		Buf:      make([]byte, 0, 256),
		Path:     valuepath.New(valuepath.CeilingDepth),
		MaxSize:  c.MaxSize,
		Dialect:  spellings.Dialect(),
		Classes:  w.server == dialect.TrytonJSON,
		Location: zone,
	}
	if err := w.message(e); err != nil {
		return nil, plainjson.Locate(&w.Path, err)
	}
	if c.Indent == "" {
		return w.Buf, nil
	}
	var indented bytes.Buffer
	err := json.Indent(&indented, w.Buf, "", c.Indent)
	return indented.Bytes(), err
}

// message puts the method before the parameters, and those last. NZBGet takes the first
// "method" that it finds, at any depth, and all that follows "params" for parameters.
func (w *jsonrpcWriter) message(e Envelope) (err error) {
	w.Raw("{")
	if w.is2 {
		w.Raw(`"jsonrpc":"2.0",`)
	}
	if id := w.idOf(e); id != "" {
		w.Raw(`"id":` + id + ",")
	}
	switch m := e.Message.(type) {
	case *xpc.Call:
		err = w.request(e, m)
	case *xpc.Response:
		err = w.response(m)
	case *xpc.Fault:
		err = w.fault(e, m)
	default:
		err = errors.New("there is no message to write")
	}
	w.Raw("}\n")
	return err
}

// idOf returns "" if there is to be no such member.
func (w *jsonrpcWriter) idOf(e Envelope) string {
	switch {
	case e.Notification && w.is2:
		return ""
	case e.Notification:
		return "null"
	case e.ID != nil:
		return string(e.ID)
	case e.Call() != nil:
		return ownID
	}
	return "null"
}

func (w *jsonrpcWriter) request(e Envelope, c *xpc.Call) error {
	method := c.Method
	var params xpc.Value = xpc.Array(c.Params)
	switch {
	case e.Named != nil && w.server == dialect.OdooJSON:
		return ErrNamedParams
	case e.Named != nil:
		params = e.Named
	case w.server == dialect.OdooJSON:
		method, params = dialect.WrapOdooCall(c)
	case e.omitsParams && w.is2:
		params = nil
	}
	w.Raw(`"method":`)
	if err := w.Value(xpc.String(method)); err != nil || params == nil {
		return err
	}
	w.Raw(`,"params":`)
	w.Path.EnterParams()
	return w.Contents(params)
}

func (w *jsonrpcWriter) response(response *xpc.Response) error {
	if !w.is2 {
		w.Raw(`"error":null,`)
	}
	w.Raw(`"result":`)
	w.Path.Root = "result"
	return w.Value(response.Value)
}

func (w *jsonrpcWriter) fault(e Envelope, fault *xpc.Fault) error {
	if !w.is2 {
		w.Raw(`"result":null,`)
	}
	w.Raw(`"error":`)
	w.Path.Root = "error"
	if e.writtenFault != nil && (e.isStandardFault || !w.is2) {
		return w.Value(&plainjson.Raw{JSON: e.writtenFault})
	}
	return w.Value(dialect.JSONOfFault(w.server, w.is2, fault, e.Data))
}
