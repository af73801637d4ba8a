package dialect

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

// trytonSession is LOGIN:ID:KEY, with the id in its one plain spelling.
var trytonSession = regexp.MustCompile(`^([^:]*:[1-9]\d*):[^:]+$`)

// trytonUser names the owner of a session as LOGIN:ID. Tryton checks the key against
// the id, and never looks at the login, so the login alone would let one user pass
// for another. The colon keeps the name apart from all in Basic credentials.
func trytonUser(scheme, credentials string) string {
	decoded, err := base64.StdEncoding.DecodeString(credentials)
	if err != nil || !strings.EqualFold(scheme, "Session") {
		return ""
	}
	match := trytonSession.FindSubmatch(decoded)
	if match == nil {
		return ""
	}
	return string(match[1])
}

// trytonFault reads [CLASS, ARGUMENTS] for one of Tryton's own exceptions, and [TEXT, TRACEBACK] for any other.
func trytonFault(list xpc.Array) *xpc.Fault {
	textAt := func(values xpc.Array, i int) string {
		if i >= len(values) {
			return ""
		}
		if _, isNone := values[i].(xpc.Nil); isNone {
			return "None"
		}
		return TextOfError(values[i])
	}
	var arguments xpc.Array
	if len(list) == 2 {
		arguments, _ = list[1].(xpc.Array)
	}
	switch class := textAt(list, 0); {
	case class == "UserError" && arguments != nil:
		return &xpc.Fault{Code: 1, Text: textAt(arguments, 0) + " - " + textAt(arguments, 1)}
	case class == "UserWarning" && arguments != nil:
		return &xpc.Fault{Code: 2, Text: textAt(arguments, 1) + " - " + textAt(arguments, 2)}
	case class == "LoginException" && arguments != nil:
		text := fmt.Sprintf("('%s', ('%s', '%s', '%s'))", class, textAt(arguments, 0), textAt(arguments, 1), textAt(arguments, 2))
		return &xpc.Fault{Code: 3, Text: text}
	case class == "ConcurrencyException":
		return &xpc.Fault{Code: 4, Text: textAt(list, 1)}
	default:
		return &xpc.Fault{Code: 255, Text: class}
	}
}

// trytonError has the code where a traceback would be. Tryton's clients take an error for a list of arguments.
func trytonError(fault *xpc.Fault) xpc.Value {
	return xpc.Array{xpc.String(fault.Text), xpc.String(fmt.Sprint("fault ", fault.Code))}
}
