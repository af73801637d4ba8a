package gateway

import (
	"net/http"

	"github.com/srgpd/srgpd/internal/gateway/openapi"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// serveOpenAPI serves ENDPOINT/openapi.json. Like the description, it has only the methods that its caller may call.
func (x *exchange) serveOpenAPI(at target) error {
	description, err := x.description(at.Endpoint)
	if err != nil {
		return err
	}
	offered := openapi.Endpoint{
		Path:     at.base,
		Help:     description.Help,
		Methods:  map[string]openapi.Method{},
		NeedsKey: !x.anonymous(),
	}
	for _, m := range append(at.NamedMethods(x.Caller.Methods), description.Methods...) {
		method := openapi.Method{Method: m, Names: at.ParamNames(m.Name), AnyNames: at.TakesNames()}
		offered.Methods[methodsPath+escapeSegment(m.Name)] = method
	}
	if description.Help == service.Unlisted {
		offered.Unlisted = &openapi.Method{AnyNames: at.TakesNames()}
	}
	document, err := openapi.Document(offered)
	if err != nil {
		return err
	}
	x.Send(http.StatusOK, "application/json", document)
	return nil
}
