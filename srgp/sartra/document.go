package sartra

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/beevik/etree"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

const maxXMLDepth = 1000

// document is a body, parsed at most once in each way however many rules read it.
type document struct {
	tree func() (any, error)
	xml  func() (*etree.Document, error)
	// nodes is about how many it has, and paid whether a rule has spent the steps for parsing them.
	nodes func() int
	paid  sync.Once
}

func newDocument(body []byte, contentType string) *document {
	d := new(document)
	d.nodes = func() int { return bytes.Count(body, []byte(",")) + bytes.Count(body, []byte("<")) }
	d.xml = sync.OnceValues(func() (*etree.Document, error) {
		xml, err := parseXML(body, contentType)
		if err != nil {
			return nil, fmt.Errorf("it is not XML: %w", err)
		}
		return xml, nil
	})
	d.tree = sync.OnceValues(func() (any, error) { return d.parseTree(body) })
	return d
}

func parseXML(body []byte, contentType string) (*etree.Document, error) {
	text, err := decodeXML(body, contentType)
	if err != nil {
		return nil, err
	}
	xml := etree.NewDocument()
	if err := xml.ReadFromBytes(text); err != nil {
		return nil, err
	}
	if xml.Root() == nil {
		return nil, errors.New("it has no element")
	}
	return xml, nil
}

// parseTree reads a body as JSONPath sees it: JSON as it is, XPC and XML-RPC in
// their JSON form, and other XML by [treeOf].
func (d *document) parseTree(body []byte) (tree any, _ error) {
	text := bytes.TrimSpace(xmlscan.Unicode(body))
	if bytes.HasPrefix(text, []byte("<")) {
		text = asJSONForm(body)
		if text == nil {
			xml, err := d.xml()
			if err != nil {
				return nil, err
			}
			return treeOf(xml.Root(), maxXMLDepth), nil
		}
	}
	if err := decodeJSON(text, &tree); err != nil {
		return nil, fmt.Errorf("it is neither JSON nor XML: %w", err)
	}
	return tree, nil
}

// decodeXML returns UTF-8, by the document's declaration or else the Content-Type's charset.
func decodeXML(body []byte, contentType string) ([]byte, error) {
	text, _, err := xmlscan.Body(body)
	if err != nil {
		if unicode := xmlscan.Unicode(body); utf8.Valid(unicode) {
			return unicode, nil // which needs no declaration, so a faulty one does no harm
		}
		return nil, err
	}
	_, parameters, _ := mime.ParseMediaType(contentType)
	if charset := parameters["charset"]; charset != "" && !utf8.Valid(text) {
		text, _, err = xmlscan.Body(fmt.Appendf(nil, `<?xml version="1.0" encoding=%q?>%s`, charset, text))
	}
	return text, err
}

// asJSONForm returns nil unless body is XPC or XML-RPC.
func asJSONForm(body []byte) []byte {
	message, err := xpc.Decode(body)
	if err != nil {
		message, err = xmlrpc.Decode(body)
	}
	if err != nil {
		return nil
	}
	text, _ := xpc.EncodeJSON(message)
	return text
}

// treeOf gives an element's children by name, those that repeat as an array, its
// attributes as "@name", and its text as "#text" or, if that is all, by itself.
func treeOf(e *etree.Element, depth int) any {
	members := map[string]any{}
	text := strings.TrimSpace(e.Text())
	for _, attribute := range e.Attr {
		members["@"+attribute.Key] = attribute.Value
	}
	for _, child := range e.ChildElements() {
		if depth == 0 {
			break
		}
		value := treeOf(child, depth-1)
		switch earlier := members[child.Tag].(type) {
		case nil:
			members[child.Tag] = value
		case []any:
			members[child.Tag] = append(earlier, value)
		default:
			members[child.Tag] = []any{earlier, value}
		}
	}
	if len(members) == 0 {
		return text
	}
	members["#text"] = text
	return members
}

// scalarText returns "" for what cannot be a link.
func scalarText(value any) string {
	switch value := value.(type) {
	case string:
		return value
	case json.Number:
		return value.String()
	case map[string]any:
		text, _ := value["#text"].(string)
		long, _ := value["$int"].(string)
		return text + long
	}
	return ""
}

// blankTrailingCommas returns a copy of JSON with a space for each comma before a closing bracket.
func blankTrailingCommas(text []byte) []byte {
	text = bytes.Clone(text)
	comma := -1
	quoted := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
			comma = -1
		case quoted || c <= ' ':
		case c == ',':
			comma = i
		default:
			if comma >= 0 && (c == ']' || c == '}') {
				text[comma] = ' '
			}
			comma = -1
		}
	}
	return text
}

// decodeJSON allows a comma before a closing bracket, and no unknown field of a struct.
func decodeJSON(text []byte, v any) error {
	text = blankTrailingCommas(text)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(v); err != nil {
		return err
	}
	if len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
		return errors.New("there is more after the JSON")
	}
	return nil
}
