package odoo

import (
	"bytes"
	"net/http"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/xpc"
)

// noDatabase is on the page with which Odoo answers when it has no such database, and so no such route.
const noDatabase = "No database is selected"

var missingModel = regexp.MustCompile(`^the model '([\w.]+)' does not exist$`)

// faultOf reads a reply as the fault that XML-RPC would give, if it is Odoo's own account of
// an exception. A status alone says little: a proxy can send any.
func (s session) faultOf(reply httpconn.Reply) (_ call.Outcome, ok bool) {
	if reply.Status == http.StatusNotFound && s.database != "" && bytes.Contains(reply.Body, []byte(noDatabase)) {
		return fault(dialect.OdooFailure, "database %q does not exist", s.database), true
	}
	if reply.Status < http.StatusBadRequest || reply.CutShort != nil || reply.TooLarge != nil {
		return call.Outcome{}, false
	}
	exception, err := plainjson.Decode(reply.Body)
	f, isException := dialect.OdooFault(exception)
	if err != nil || !isException {
		return call.Outcome{}, false
	}
	name := string(exception.(xpc.Map).Get("name").(xpc.String))
	message := string(exception.(xpc.Map).Get("message").(xpc.String))
	isOfHTTP := strings.HasPrefix(name, "werkzeug.") || strings.HasPrefix(name, "odoo.http.")
	model := missingModel.FindStringSubmatch(message)
	switch {
	case reply.Status == http.StatusUnauthorized:
		return accessDenied(), true
	case isOfHTTP && model != nil:
		return noSuchModel(model[1]), true
	case isOfHTTP || f.Code != dialect.OdooFailure || reply.Status >= http.StatusInternalServerError:
	// What is left is a module's own kind of UserError, which has its parent's status.
	case reply.Status == http.StatusForbidden:
		f = &xpc.Fault{Code: dialect.OdooAccessError, Text: message}
	default:
		f = &xpc.Fault{Code: dialect.OdooWarning, Text: message}
	}
	return rest.Fault(f, exception), true
}

func accessDenied() call.Outcome { return fault(dialect.OdooAccessDenied, "Access Denied") }

func noSuchModel(model string) call.Outcome {
	return fault(dialect.OdooWarning, "Object %s doesn't exist", model)
}
