// Package openapi describes an endpoint's methods as HTTP routes, in OpenAPI 3.1.
package openapi

import (
	"cmp"
	_ "embed"
	"encoding/json"

	"github.com/srgpd/srgpd/internal/base/version"
)

// Endpoint is what one caller is offered.
type Endpoint struct {
	// Path is as the caller knows it.
	Path, Help string
	// Methods are by their paths below that.
	Methods map[string]Method
	// Unlisted is set if the backend has methods that it does not name. Its Name is not used.
	Unlisted *Method
	// NeedsKey says that callers are identified.
	NeedsKey bool
}

// shared has the components, and the routes of a call's resource, which are the same at every endpoint.
//
//go:embed shared.json
var shared []byte

// callHeaders name the components of the headers that a POST may have.
var callHeaders = []string{"Reference", "Wait", "Not-Before", "Order-Key", "Notify", "Token"}

// Document writes the description of an endpoint.
func Document(e Endpoint) ([]byte, error) {
	var parts struct{ Paths, Components object }
	if err := json.Unmarshal(shared, &parts); err != nil {
		return nil, err
	}
	for path, m := range e.Methods {
		parts.Paths[path] = object{"post": m.operation()}
	}
	if e.Unlisted != nil {
		operation := e.Unlisted.operation()
		operation["operationId"] = "srgpd:call"
		parts.Paths["/methods/{method}"] = object{"parameters": refs("parameters", []string{"method"}), "post": operation}
	}
	security := []object{}
	if e.NeedsKey {
		security = []object{{"key": []string{}}, {"nameAndKey": []string{}}}
	}
	path := cmp.Or(e.Path, "/")
	document, err := json.MarshalIndent(object{
		"openapi":    "3.1.0",
		"info":       object{"title": path, "description": e.Help, "version": version.String()},
		"servers":    []object{{"url": path}},
		"security":   security,
		"paths":      parts.Paths,
		"components": parts.Components,
	}, "", "  ")
	return append(document, '\n'), err
}

func refs(kind string, names []string) (all []object) {
	for _, name := range names {
		all = append(all, ref(kind, name))
	}
	return all
}

func headerRefs(names ...string) object {
	headers := object{}
	for _, name := range names {
		headers[name] = ref("headers", name)
	}
	return headers
}

func jsonContent(schema object) object { return object{"application/json": object{"schema": schema}} }
