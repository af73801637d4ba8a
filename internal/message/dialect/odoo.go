package dialect

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

// OdooJSON2 is the name of a preset.
const OdooJSON2 = "odoo-json2"

// odooPreset is for a server that parses as Python does, but whose fields hold dates as text in UTC, and
// binary as base64 text. Nearly every call is execute_kw. default_get is no
// read: a default can take the next number of a sequence.
func odooPreset(telltalePath *regexp.Regexp) Preset {
	return Preset{
		Write: "bigint=int binary=string date=string int64=int json=odoo",
		Reads: strings.Fields(`version about *.search *.search_read *.search_count *.read *.read_group *.name_search
			*.fields_get` + introspection),
		Operation:    odooOperation,
		Records:      odooRecords,
		Account:      odooAccount,
		Secrets:      odooSecrets,
		telltalePath: telltalePath,
	}
}

// The parameters of execute_kw, after the database, the user and the password.
// execute has the method's own arguments from odooArgs on.
const (
	odooModel = iota + 3
	odooMethod
	odooArgs
	odooKeywords
)

// odooValsKeywords are the names that Odoo's models give to the argument of create.
var odooValsKeywords = []string{"vals_list", "vals", "values"}

func isOdooExecute(c *xpc.Call) bool { return c.Method == "execute" || c.Method == "execute_kw" }

// odooOperation names a call as MODEL.METHOD, such as sale.order.create.
func odooOperation(c *xpc.Call) (name string, ok bool) {
	if !isOdooExecute(c) {
		return "", true
	}
	model, hasModel := param(c, odooModel).(xpc.String)
	method, hasMethod := param(c, odooMethod).(xpc.String)
	if !hasModel || !hasMethod {
		return "", false
	}
	return string(model) + "." + string(method), true
}

// odooAccount names a call's user by its id, which is the second parameter.
func odooAccount(c *xpc.Call) string {
	uid, isID := param(c, 1).(xpc.Int)
	if !isOdooExecute(c) || !isID {
		return ""
	}
	return "uid " + strconv.FormatInt(int64(uid), 10)
}

// odooRecords turns any create into calls of execute_kw that have one record's values at params[5][0].
func odooRecords(c *xpc.Call) []*xpc.Call {
	if method, _ := param(c, odooMethod).(xpc.String); !isOdooExecute(c) || method != "create" {
		return nil
	}
	given := odooCreateArgument(c)
	records, isList := given.(xpc.Array)
	if !isList {
		records = xpc.Array{given}
	}
	var calls []*xpc.Call
	for _, record := range records {
		if _, isMap := record.(xpc.Map); !isMap {
			return nil
		}
		params := append(slices.Clone(c.Params[:odooArgs]), xpc.Array{record})
		calls = append(calls, &xpc.Call{Method: "execute_kw", Params: params})
	}
	return calls
}

// odooCreateArgument returns what create is given, which should be one record's values or a list of them.
func odooCreateArgument(c *xpc.Call) xpc.Value {
	if c.Method == "execute" {
		return param(c, odooArgs)
	}
	if args, _ := param(c, odooArgs).(xpc.Array); len(args) > 0 {
		return args[0]
	}
	keywords, _ := param(c, odooKeywords).(xpc.Map)
	for _, name := range odooValsKeywords {
		if value := keywords.Get(name); value != nil {
			return value
		}
	}
	return nil
}

// param returns nil for a parameter that the call lacks.
func param(c *xpc.Call, i int) xpc.Value {
	if i >= len(c.Params) {
		return nil
	}
	return c.Params[i]
}
