// Package dialect holds what is known of particular XML-RPC servers.
package dialect

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// Preset is one server's dialect. The zero value is XML-RPC in general.
type Preset struct {
	Name  string
	Write Spellings
	// Reads are the methods that only read, as patterns.
	Reads []string
	// Operation, if set, names what a call does when its method alone does not.
	// It returns "" for a method that speaks for itself, and !ok if it cannot tell.
	Operation func(*xpc.Call) (name string, ok bool)
	// Records, if set, returns a call in the one shape that selectors are written for,
	// once for each record that it would make. It returns nil if it knows no other shape.
	Records func(*xpc.Call) []*xpc.Call
	// User, if set, finds who is calling in an Authorization header of the server's own
	// scheme, or returns "". The name must hold all that the server checks the secret against.
	User func(scheme, credentials string) string
	// Secrets, if set, returns the positions of the parameters that hold passwords. A call may lack some of them.
	Secrets func(*xpc.Call) []int
	// RefuseOn lists the statuses with which the server only ever refuses a call that it has not run.
	RefuseOn []int
	// Busy, if set, says why a reply that holds no answer means that nothing ran and
	// that the call should wait, or returns "". header looks up one of the reply's.
	Busy func(status int, header func(name string) string, body []byte) (cause string)
	// MaxRequest is the largest call that the server takes unless it is told otherwise, or 0.
	MaxRequest units.Size
	// telltale is a method by which the server is known.
	telltale string
}

const introspection = " system.listMethods system.methodHelp system.methodSignature"

var presets = map[string]Preset{
	// It has a parser of its own, which reads i8 as a string and int at any size.
	"supervisord": {
		Write: "bigint=int int64=int", telltale: "supervisor.getState",
		Reads: strings.Fields("supervisor.get* supervisor.read* supervisor.tail*" + introspection),
	},
	// It knows int (32 bits), string, base64, array and struct, and drops any other
	// element in silence. Its options, sizes and flags among them, are strings.
	"aria2": {
		Write: "bigint=string boolean=string date=refuse float=finite int64=string nil=refuse", telltale: "aria2.getVersion",
		Reads: strings.Fields("aria2.get* aria2.tell* system.listNotifications" + introspection),
	},
	// Its values are 64-bit integers, strings and lists. A getter with ".set" after
	// it writes, so no pattern here ends in a star.
	"rtorrent": {
		Write: "bigint=refuse boolean=int date=refuse float=refuse nil=refuse", telltale: "download_list",
		Reads: strings.Fields(`download_list view.list system.api_version system.client_version system.library_version
			system.hostname system.pid system.time system.time_seconds system.time_usec d.name d.hash
			d.state d.complete d.directory d.base_path d.message d.ratio d.size_bytes d.size_files d.bytes_done
			d.completed_bytes d.left_bytes d.is_active d.is_open
			d.*.rate d.*.total throttle.*.rate throttle.*.total throttle.*.max_rate` + introspection),
	},
	// It parses as Python does, but its fields hold dates as text in UTC, and
	// binary as base64 text. Nearly every call is execute_kw.
	"odoo": {
		Write: "bigint=int binary=string date=string int64=int", Operation: odooOperation,
		Reads: strings.Fields(`version about *.search *.search_read *.search_count *.read *.read_group *.name_search
			*.fields_get *.default_get` + introspection),
	},
	// It drops nil and i8 in silence, which shifts the parameters after them, and
	// reads int and double by PHP's casts.
	"wordpress": {
		Write: "bigint=refuse float=finite int64=int nil=refuse", telltale: "wp.getPosts",
		Reads: strings.Fields(`wp.get* wp.suggestCategories blogger.get* metaWeblog.get* mt.get* mt.supported*
			pingback.extensions.getPingbacks demo.sayHello demo.addTwoNumbers system.getCapabilities` + introspection),
	},
	// Every version reads int at any size; only later ones know i8 and biginteger.
	"python": {Write: "bigint=int int64=int", Reads: strings.Fields(introspection)},
}

// odooOperation names a call as MODEL.METHOD, such as sale.order.create.
func odooOperation(c *xpc.Call) (name string, ok bool) {
	const modelAt, methodAt = 3, 4
	if c.Method != "execute" && c.Method != "execute_kw" {
		return "", true
	}
	if len(c.Params) <= methodAt {
		return "", false
	}
	model, hasModel := c.Params[modelAt].(xpc.String)
	method, hasMethod := c.Params[methodAt].(xpc.String)
	return string(model) + "." + string(method), hasModel && hasMethod
}

// Names lists the presets.
func Names() []string { return slices.Sorted(maps.Keys(presets)) }

// Named returns a preset, or the zero one for "".
func Named(name string) (Preset, error) {
	name = strings.ToLower(name)
	if name == "supervisor" {
		name = "supervisord"
	}
	preset, ok := presets[name]
	if !ok && name != "" {
		return preset, fmt.Errorf("%s is not a dialect: those are %s", excerpt.Quote(name), strings.Join(Names(), ", "))
	}
	preset.Name = name
	preset.Secrets = secrets[name]
	return preset, nil
}

// Guess tells a server by its methods or its URL's path, or returns the zero Preset.
func Guess(methods []service.Method, path string) Preset {
	for _, name := range Names() {
		preset, _ := Named(name)
		isTelltale := func(m service.Method) bool { return m.Name != "" && m.Name == preset.telltale }
		if slices.ContainsFunc(methods, isTelltale) || name == "odoo" && isOdooPath(path) {
			return preset
		}
	}
	return Preset{}
}

func isOdooPath(path string) bool {
	service := strings.TrimPrefix(strings.TrimPrefix(path, "/xmlrpc/"), "2/")
	return service == "common" || service == "object" || service == "db"
}
