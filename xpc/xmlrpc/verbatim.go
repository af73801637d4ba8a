package xmlrpc

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/xpc"
)

// verbatim is a scalar that is kept as it was written. It embeds a value in order to be one.
type verbatim struct {
	xpc.Nil
	tag, text string
	// attributes are names and values in turn.
	attributes []string
}

// AsWritten returns the scalar's tag, text and attributes, for a call's fingerprint.
func (v *verbatim) AsWritten() []string { return append([]string{v.tag, v.text}, v.attributes...) }

// startTag is a tag that outlives the scanner's next step. The scanner holds a
// whole document, and so reuses only its list of attributes, at the next start tag.
type startTag struct {
	prefix, name []byte
	attributes   []xmlscan.Attr
}

func (r *reader) startTag() startTag { return startTag{r.s.Prefix, r.s.Name, r.s.Attrs} }

func (r *reader) keep(tag startTag, text []byte) xpc.Value {
	kept := &verbatim{tag: r.keys.String(tag.name), text: r.keptText(text)}
	for _, attribute := range tag.attributes {
		kept.attributes = append(kept.attributes, string(attribute.Name), r.keptText(attribute.Value))
	}
	if len(tag.prefix) == 0 {
		return kept
	}
	kept.tag = string(tag.prefix) + ":" + kept.tag
	// The root's declarations are not kept, and Apache's is the one namespace that XML-RPC's peers use.
	declaration := "xmlns:" + string(tag.prefix)
	if !slices.ContainsFunc(tag.attributes, func(a xmlscan.Attr) bool { return string(a.Name) == declaration }) {
		kept.attributes = append(kept.attributes, declaration, xmlwrite.ApacheNamespace)
	}
	return kept
}

// keptText mends a reply's text, so that it can be written again. A call's is never changed.
func (r *reader) keptText(text []byte) string {
	if r.inReply {
		return xmlwrite.Sanitize(string(text))
	}
	return string(text)
}

// isStructural reports whether a name is one of those that shape a message. No odd
// scalar may have one: Python's parser, for one, takes a <methodName> wherever it stands.
func isStructural(name []byte) bool {
	switch string(bytes.ToLower(name)) {
	case "methodcall", "methodresponse", "methodname", "params", "param", "fault",
		"value", "array", "data", "struct", "member", "name":
		return true
	}
	return false
}

func (w *writer) verbatim(v *verbatim) error {
	cannotCarry := func(text string) bool { return !xmlwrite.CanCarry(text) }
	if cannotCarry(v.text) || slices.ContainsFunc(v.attributes, cannotCarry) {
		return errors.New("the value has a character that XML cannot carry")
	}
	w.leaf(v.tag, v.text, v.attributes)
	return nil
}

// leaf writes an element that holds only text. Some parsers know nil only as an empty tag.
func (w *writer) leaf(tag, text string, attributes []string) {
	if text == "" && strings.HasSuffix(tag, "nil") {
		w.Empty(tag, attributes...)
		return
	}
	w.Open(tag, attributes...)
	w.Text(text)
	w.Close(tag)
}
