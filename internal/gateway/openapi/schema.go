package openapi

import (
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// object is a part of the document.
type object = map[string]any

// direction tells parameters from results. A caller can write any number as JSON has
// it, and must be ready to read those that the JSON form wraps.
type direction bool

const (
	sent     direction = false
	received direction = true
)

// deepest bounds what is described of a value. A worker or another gateway may have sent its tree.
const deepest = 32

func ref(kind, name string) object { return object{"$ref": "#/components/" + kind + "/" + name} }

func anyOf(schemas ...object) object {
	if len(schemas) == 1 {
		return schemas[0]
	}
	return object{"anyOf": schemas}
}

// treeOf prefers the tree of a parameter or a result to its bare type.
func treeOf(typeName string, tree *service.Tree) service.Tree {
	if tree != nil {
		return *tree
	}
	return service.Tree{Type: typeName}
}

// schemaOf returns the JSON Schema of a value in the JSON form. Where its type is not known, that allows anything.
func schemaOf(t *service.Tree, d direction, depth int) object {
	if t == nil || depth > deepest {
		return object{}
	}
	var schema object
	switch t.Type {
	case "nil":
		return object{"type": "null"}
	case "boolean", "string":
		schema = object{"type": t.Type}
	case "int":
		schema = numberSchema(d, "integer", "Int")
	case "float":
		schema = numberSchema(d, "number", "Float")
	case "date":
		schema = ref("schemas", "Date")
	case "binary":
		schema = ref("schemas", "Binary")
	case "array":
		schema = object{"type": "array", "items": schemaOf(t.Items, d, depth+1)}
	case "map":
		schema = mapSchema(t, d, depth)
	default:
		return object{}
	}
	if t.Nullable {
		return anyOf(schema, object{"type": "null"})
	}
	return schema
}

func numberSchema(d direction, plain, orWrapped string) object {
	if d == received {
		return ref("schemas", orWrapped)
	}
	return object{"type": plain}
}

func mapSchema(t *service.Tree, d direction, depth int) object {
	if t.Members == nil {
		return object{"type": "object", "additionalProperties": schemaOf(t.Items, d, depth+1)}
	}
	members := newMembers()
	for _, m := range t.Members {
		members.add(m.Name, schemaOf(&m.Tree, d, depth+1), !m.Optional)
	}
	return members.schema()
}

// members builds the schema of an object with fixed keys.
type members struct {
	properties object
	required   []string
}

func newMembers() *members { return &members{properties: object{}} }

// add ignores a name that it has already.
func (m *members) add(name string, schema object, required bool) *members {
	if m.properties[name] != nil {
		return m
	}
	m.properties[name] = schema
	if required {
		m.required = append(m.required, name)
	}
	return m
}

func (m *members) schema() object {
	schema := object{"type": "object", "properties": m.properties}
	if m.required != nil {
		schema["required"] = m.required
	}
	return schema
}

// closed is the schema of an object that may have no other keys.
func (m *members) closed() object {
	schema := m.schema()
	schema["additionalProperties"] = false
	return schema
}
