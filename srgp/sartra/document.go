package sartra

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"sync"

	"github.com/beevik/etree"

	"github.com/srgpd/srgpd/internal/xmlscan"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

const deepestXML = 1000

// document is a body, parsed at most once in each way however many rules read it.
type document struct {
	tree func() (any, error)
	xml  func() (*etree.Document, error)
}

func newDocument(body []byte) *document {
	d := &document{xml: sync.OnceValues(func() (*etree.Document, error) {
		xml := etree.NewDocument()
		if err := xml.ReadFromBytes(xmlscan.Unicode(body)); err != nil || xml.Root() == nil {
			return nil, errors.New("it is not XML")
		}
		return xml, nil
	})}
	d.tree = sync.OnceValues(func() (tree any, _ error) {
		text := bytes.TrimSpace(xmlscan.Unicode(body))
		if bytes.HasPrefix(text, []byte("<")) {
			if text = asJSONForm(body); text == nil {
				xml, err := d.xml()
				if err != nil {
					return nil, err
				}
				return treeOf(xml.Root(), deepestXML), nil
			}
		}
		if decodeJSON(text, &tree) != nil {
			return nil, errors.New("it is neither JSON nor XML")
		}
		return tree, nil
	})
	return d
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
	members, text := map[string]any{}, strings.TrimSpace(e.Text())
	for _, attribute := range e.Attr {
		members["@"+attribute.Key] = attribute.Value
	}
	for _, child := range e.ChildElements() {
		if depth == 0 {
			break
		}
		switch value, earlier := treeOf(child, depth-1), members[child.Tag]; earlier := earlier.(type) {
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

// decodeJSON allows a comma before a closing bracket, and no unknown field of a struct.
func decodeJSON(text []byte, v any) error {
	text = bytes.Clone(text)
	comma, quoted := -1, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted, comma = !quoted, -1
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
