package openapi

import (
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/protocol/service"
)

// Method is a method, and what the endpoint's settings add to its description.
type Method struct {
	service.Method
	// Names are those of its parameters, if the settings list them. They outrank its signatures'.
	Names []string
	// AnyNames says that the backend takes parameters by name, so that any may be tried.
	AnyNames bool
}

// operation describes the POST of a method.
func (m Method) operation() object {
	operation := object{
		"operationId": m.Name,
		"parameters":  refs("parameters", callHeaders),
		"requestBody": object{"required": true, "content": jsonContent(m.paramsSchema())},
		"responses": object{
			"200": object{
				"description": "The call has ended, with a response or a fault. Call-State says whether it ran.",
				"headers":     headerRefs("Call-State", "Reference", "Token"),
				"content":     jsonContent(anyOf(m.responseSchema(), ref("schemas", "Fault"))),
			},
			"202":     ref("responses", "Accepted"),
			"default": ref("responses", "Refused"),
		},
	}
	if summary, _, hasMore := strings.Cut(m.Help, "\n"); summary != "" {
		operation["summary"] = summary
		if hasMore {
			operation["description"] = m.Help
		}
	}
	if i := strings.LastIndexByte(m.Name, '.'); i > 0 {
		operation["tags"] = []string{m.Name[:i]}
	}
	return operation
}

// paramsSchema allows each signature by position, and by name if its names are known.
func (m Method) paramsSchema() object {
	var forms []object
	for _, s := range m.Signatures {
		forms = append(forms, byPosition(s.Params))
		if named := m.named(s.Params); named != nil {
			forms = append(forms, byName(named))
		}
	}
	if forms != nil {
		return anyOf(forms...)
	}
	forms = []object{{"type": "array", "items": object{}}}
	switch {
	case m.Names != nil:
		names := newMembers()
		for _, name := range m.Names {
			names.add(name, object{}, false)
		}
		forms = append(forms, names.closed())
	case m.AnyNames:
		forms = append(forms, object{"type": "object", "additionalProperties": object{}})
	}
	return anyOf(forms...)
}

// named returns the parameters with the names that a caller must use, or nil if there are none or one has no name.
func (m Method) named(params []service.Param) []service.Param {
	if m.Names == nil {
		if slices.ContainsFunc(params, func(p service.Param) bool { return p.Name == "" }) {
			return nil
		}
		return append([]service.Param(nil), params...)
	}
	var renamed []service.Param
	for i, param := range params {
		if i >= len(m.Names) || param.Repeats {
			return nil
		}
		param.Name = m.Names[i]
		renamed = append(renamed, param)
	}
	return renamed
}

func paramSchema(p service.Param) object { return schemaOf(new(treeOf(p.Type, p.Tree)), sent, 0) }

func byPosition(params []service.Param) object {
	schema := object{"type": "array"}
	if last := len(params) - 1; last >= 0 && params[last].Repeats {
		schema["items"] = paramSchema(params[last])
		params = params[:last]
	} else {
		schema["maxItems"] = len(params)
	}
	var fixed []object
	for _, param := range params {
		fixed = append(fixed, paramSchema(param))
	}
	if fixed != nil {
		schema["prefixItems"] = fixed
		schema["minItems"] = len(fixed)
	}
	return schema
}

func byName(params []service.Param) object {
	named := newMembers()
	for _, param := range params {
		schema := paramSchema(param)
		if param.Repeats {
			schema = object{"type": "array", "items": schema}
		}
		named.add(param.Name, schema, !param.Repeats)
	}
	return named.closed()
}

// responseSchema lets the value be left out where the method may have none.
func (m Method) responseSchema() object {
	var results []object
	required := len(m.Signatures) > 0
	for _, s := range m.Signatures {
		results = append(results, schemaOf(new(treeOf(s.Returns, s.Tree)), received, 0))
		required = required && s.Returns != "nil" && s.Returns != service.Any
	}
	if results == nil {
		results = []object{{}}
	}
	return newMembers().add("response", anyOf(results...), required).closed()
}
