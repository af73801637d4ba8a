package cli

import "github.com/alecthomas/kong"

const about = "Calls methods over SRGP, and works with its messages.\n\n" +
	"Exit codes: 0 success, 1 another failure, 2 bad usage, 3 a fault, 4 the outcome is unknown, 5 no connection, " +
	"6 nothing was run, 7 the call has not ended, 8 it ran but its result cannot be had, 130 interrupted."

// LongHelp has the help texts of this package's commands that are too long for
// a struct tag, which cannot be wrapped. A tag names one as ${name}.
func LongHelp() kong.Vars {
	return kong.Vars{
		"batchURL": "The gateway, such as http://127.0.0.1:8642, or the whole URL at which another server takes batches.",
		"callArgs": "Each is JSON if it can be, and else a string. @FILE is a file's content. " +
			"To force a type, write string:, int:, float:, bool:, date:, binary:, base64: or json: first.",
		"callDialect":     "For a bare server, its kind, if that cannot be told from its methods.",
		"callNamed":       "For a bare JSON-RPC server, give each argument as NAME=VALUE.",
		"callReference":   "Name the call, so that running this command again does not run the call again.",
		"callToken":       `Call in this session. "new" starts one, and prints its Token.`,
		"output":          "Print text, or JSON. By default, text on a terminal and JSON in a pipe.",
		"resolveFault":    "Settle an unknown call with a fault that has this text.",
		"resolveResponse": "Settle an unknown call with this result, typed as for srgp call.",
	}
}
