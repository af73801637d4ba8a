package system

import (
	"slices"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// xmlrpcTypes has the names that differ from XPC's.
var xmlrpcTypes = map[string]string{"float": "double", "date": "dateTime.iso8601", "binary": "base64", "map": "struct"}

func introspect(c *xpc.Call, own []service.Method) xpc.Message {
	all := slices.Clone(own)
	for _, method := range supplied {
		if _, has := find(own, method.Name); !has {
			all = append(all, method)
		}
	}
	if c.Method == listMethods {
		names := make(xpc.Array, len(all))
		for i, method := range all {
			names[i] = xpc.String(method.Name)
		}
		return &xpc.Response{Value: names}
	}

	var name [1]string
	if xpc.Unmarshal(xpc.Array(c.Params), &name) != nil {
		return &xpc.Fault{Code: funcs.BadParams, Text: c.Method + " takes a method's name"}
	}
	method, has := find(all, name[0])
	switch {
	case !has && len(own) > 0:
		return &xpc.Fault{Code: funcs.NoSuchMethod, Text: "there is no method " + excerpt.Quote(name[0])}
	case c.Method == methodHelp:
		return &xpc.Response{Value: xpc.String(method.Help)}
	}
	return &xpc.Response{Value: signaturesOf(method)}
}

// signaturesOf answers "undef", as is the custom, for what XML-RPC's signatures cannot say.
func signaturesOf(method service.Method) xpc.Value {
	const undefined = xpc.String("undef")
	var signatures xpc.Array
	for _, s := range method.Signatures {
		var types xpc.Array
		for _, param := range append([]service.Param{{Type: s.Returns}}, s.Params...) {
			if param.Type == service.Any || param.Repeats {
				return undefined
			}
			name, renamed := xmlrpcTypes[param.Type]
			if !renamed {
				name = param.Type
			}
			types = append(types, xpc.String(name))
		}
		signatures = append(signatures, types)
	}
	if signatures == nil {
		return undefined
	}
	return signatures
}
