package dialect

import (
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/xpc"
)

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
