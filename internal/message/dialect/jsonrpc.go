package dialect

import (
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

// The servers whose JSON-RPC is their own, as [Spellings.JSON] names them.
const (
	TrytonJSON = "tryton"
	OdooJSON   = "odoo"
)

// applicationError is the code of a fault that came without one.
const applicationError = -32500

// IsStandardError reports whether an error is as JSON-RPC 2.0 has it. In 1.0 it can be any value.
func IsStandardError(value xpc.Value) bool {
	members, _ := value.(xpc.Map)
	_, hasCode := members.Get("code").(xpc.Int)
	_, hasMessage := members.Get("message").(xpc.String)
	return hasCode && hasMessage
}

// FaultOfJSON reads a server's error as the fault that its XML-RPC would give. An error
// that is not standard is its own data, so that nothing of it is lost.
func FaultOfJSON(server string, value xpc.Value) (_ *xpc.Fault, data xpc.Value) {
	if list, isList := value.(xpc.Array); isList && server == TrytonJSON {
		return trytonFault(list), value
	}
	members, _ := value.(xpc.Map)
	if !IsStandardError(value) {
		return &xpc.Fault{Code: applicationError, Text: TextOfError(value)}, value
	}
	fault := &xpc.Fault{Code: int64(members.Get("code").(xpc.Int)), Text: string(members.Get("message").(xpc.String))}
	data = members.Get("data")
	if exception, ok := OdooFault(data); ok && server == OdooJSON && isOdoosCode(fault.Code) {
		fault = exception
	}
	return fault, data
}

// JSONOfFault writes a fault as a server's own clients expect it. data may be nil.
func JSONOfFault(server string, isVersion2 bool, fault *xpc.Fault, data xpc.Value) xpc.Value {
	fault = &xpc.Fault{Code: fault.Code, Text: strings.ToValidUTF8(fault.Text, "\uFFFD")}
	switch {
	case server == TrytonJSON && !isVersion2:
		return trytonError(fault)
	case server == OdooJSON:
		fault, data = odooError(fault, data)
	}
	members := xpc.Map{{Key: "code", Value: xpc.Int(fault.Code)}, {Key: "message", Value: xpc.String(fault.Text)}}
	if data != nil {
		members = append(members, xpc.Member{Key: "data", Value: data})
	}
	return members
}

// messageKeys are where servers put an error's words, the likeliest first.
var messageKeys = []string{"message", "detail", "error", "title"}

// TextOfError finds the words in an error of any shape, or else spells it all.
func TextOfError(value xpc.Value) string {
	switch value := value.(type) {
	case xpc.String:
		return string(value)
	case xpc.Map:
		for _, key := range messageKeys {
			switch inner := value.Get(key).(type) {
			case xpc.String, xpc.Map:
				return TextOfError(inner)
			}
		}
	}
	document, err := xpc.EncodeJSON(&xpc.Response{Value: value})
	if err != nil {
		return "the backend reported an error"
	}
	return string(document[len(`{"response":`) : len(document)-len("}\n")])
}
