package dialect

import (
	"cmp"
	"errors"
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

// Odoo's /jsonrpc ignores a request's method, and finds the real one among its parameters.
// Rules and guards must see that one, so a call is unwrapped as it is read.

// UnwrapOdooCall reads the parameters of a request to /jsonrpc, as the call that XML-RPC would carry.
func UnwrapOdooCall(named xpc.Map) (*xpc.Call, error) {
	method, _ := named.Get("method").(xpc.String)
	args, hasArgs := named.Get("args").(xpc.Array)
	if _, hasService := named.Get("service").(xpc.String); !hasService || method == "" || !hasArgs {
		return nil, errors.New(`a call to Odoo's /jsonrpc takes "service", "method" and the array "args"`)
	}
	return &xpc.Call{Method: string(method), Params: args}, nil
}

// WrapOdooCall undoes [UnwrapOdooCall]. No two of Odoo's services share a method's name.
func WrapOdooCall(c *xpc.Call) (method string, named xpc.Map) {
	service := "db"
	switch c.Method {
	case "execute", "execute_kw":
		service = "object"
	case "login", "authenticate", "version", "about", "set_loglevel":
		service = "common"
	}
	return "call", xpc.Map{
		{Key: "service", Value: xpc.String(service)},
		{Key: "method", Value: xpc.String(c.Method)},
		{Key: "args", Value: xpc.Array(c.Params)},
	}
}

// The codes of the faults of Odoo's /xmlrpc/2.
const (
	OdooFailure      = 1
	OdooWarning      = 2
	OdooAccessDenied = 3
	OdooAccessError  = 4
)

const (
	odooExceptions = "odoo.exceptions."
	// odooErrorCode is the code of nearly every error from /jsonrpc.
	odooErrorCode = 200
)

// isOdoosCode is false of the gateway's own faults, and of JSON-RPC's.
func isOdoosCode(code int64) bool { return code >= 0 }

// OdooFault reads an exception, as /jsonrpc and JSON-2 describe one, as the fault that XML-RPC gives for it.
func OdooFault(exception xpc.Value) (_ *xpc.Fault, ok bool) {
	members, _ := exception.(xpc.Map)
	name, hasName := members.Get("name").(xpc.String)
	message, hasMessage := members.Get("message").(xpc.String)
	traceback, hasTraceback := members.Get("debug").(xpc.String)
	fault := &xpc.Fault{Text: string(message)}
	switch strings.TrimPrefix(string(name), odooExceptions) {
	case "AccessError":
		fault.Code = OdooAccessError
	case "AccessDenied":
		fault.Code = OdooAccessDenied
	case "UserError", "ValidationError", "MissingError", "LockError", "RedirectWarning":
		fault.Code = OdooWarning
	default:
		fault.Code = OdooFailure
		fault.Text = string(cmp.Or(traceback, message))
	}
	return fault, hasName && hasMessage && hasTraceback
}

var odooClasses = map[int64]string{
	OdooWarning:      odooExceptions + "UserError",
	OdooAccessDenied: odooExceptions + "AccessDenied",
	OdooAccessError:  odooExceptions + "AccessError",
}

// OdooException undoes [OdooFault].
func OdooException(fault *xpc.Fault) xpc.Value {
	text := xpc.String(strings.ToValidUTF8(fault.Text, "\uFFFD"))
	return xpc.Map{
		{Key: "name", Value: xpc.String(cmp.Or(odooClasses[fault.Code], "builtins.Exception"))},
		{Key: "message", Value: text},
		{Key: "arguments", Value: xpc.Array{text}},
		{Key: "context", Value: xpc.Map{}},
		{Key: "debug", Value: xpc.String("")},
	}
}

// odooError gives every fault an exception for its data, which is where Odoo's clients look for the text.
func odooError(fault *xpc.Fault, data xpc.Value) (*xpc.Fault, xpc.Value) {
	if _, isException := OdooFault(data); !isException {
		data = OdooException(fault)
	}
	if !isOdoosCode(fault.Code) {
		return fault, data
	}
	return &xpc.Fault{Code: odooErrorCode, Text: "Odoo Server Error"}, data
}
