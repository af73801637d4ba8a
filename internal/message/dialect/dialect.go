// Package dialect holds what is known of particular servers.
package dialect

import (
	"fmt"
	"maps"
	"regexp"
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
	// Account, if set, finds who a call says that it is for, where that is among its parameters, or returns "".
	Account func(*xpc.Call) string
	// Secrets, if set, returns the positions of the parameters that hold passwords. A call may lack some of them.
	Secrets func(*xpc.Call) []int
	// RefuseOn lists the statuses with which the server only ever refuses a call that it has not run.
	RefuseOn []int
	// Busy, if set, says why a reply that holds no answer means that nothing ran and
	// that the call should wait, or returns "". header looks up one of the reply's.
	Busy func(status int, header func(name string) string, body []byte) (cause string)
	// MaxRequest is the largest call that the server takes unless it is told otherwise, or 0.
	MaxRequest units.Size

	// The server is known by a method that it lists, by its URL's path, or by words
	// with which it refuses to list its methods.
	telltale         string
	telltalePath     *regexp.Regexp
	telltaleRefusals []string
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
		Write:    "bigint=string boolean=string date=refuse float=finite int64=string nil=refuse params=position",
		telltale: "aria2.getVersion",
		Reads:    strings.Fields("aria2.get* aria2.tell* system.listNotifications" + introspection),
		// Past --rpc-max-request-size, it drops the connection.
		MaxRequest: 2 << 20,
		Secrets:    aria2Secrets,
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
		// Past this, 0.9.8 drops the connection, whatever network.xmlrpc.size_limit says.
		MaxRequest: 2 << 20,
	},
	"odoo": odooPreset(regexp.MustCompile(`^/xmlrpc/(2/)?(common|object|db)$`)),
	// Its callers are Odoo's as before, and its backend is Odoo's JSON-2 API.
	OdooJSON2: odooPreset(nil),
	// It parses as Python does. It runs each of these reads in a read-only transaction.
	"tryton": {
		Write: "bigint=int int64=int json=tryton",
		Reads: strings.Fields(`model.*.read model.*.search model.*.search_read model.*.search_count model.*.fields_get
			model.*.fields_view_get model.*.view_toolbar_get model.*.export_data model.*.export_data_domain
			model.*.history_revisions model.res.user.get_preferences` + introspection),
		User: trytonUser,
		// These come of its check of the login, which precedes the call, and sleeps after a wrong
		// password. Its 400 can be a method's own error, and a 403 can be a proxy's error page.
		RefuseOn:         []int{401, 413, 429},
		telltale:         "model.res.user.get_preferences",
		telltaleRefusals: []string{`realm="Tryton"`},
		Secrets:          trytonSecrets,
	},
	// It drops nil and i8 in silence, which shifts the parameters after them, and
	// reads int and double by PHP's casts.
	"wordpress": {
		Write: "bigint=refuse float=finite int64=int nil=refuse", telltale: "wp.getPosts",
		Reads: strings.Fields(`wp.get* wp.suggestCategories blogger.get* metaWeblog.get* mt.get* mt.supported*
			pingback.extensions.getPingbacks demo.sayHello demo.addTwoNumbers system.getCapabilities` + introspection),
		Busy:    wordPressBusy,
		Secrets: wordPressSecrets,
	},
	// Its parser is a relative of WordPress's, with the same gaps. It lists no methods.
	"dokuwiki": {
		Write: "bigint=refuse float=finite int64=int nil=refuse",
		Reads: strings.Fields("dokuwiki.get* dokuwiki.search wiki.get* wiki.listLinks wiki.aclCheck" + introspection),
		// It checks access before it writes, and has no multicall. The body of its 401 can look like an answer.
		RefuseOn:     []int{401},
		telltalePath: regexp.MustCompile(`/lib/exe/xmlrpc\.php$`),
		Secrets:      dokuWikiSecrets,
	},
	// It looks for int (32 bits), boolean and string alone, and takes files as base64
	// text. It lists no methods, and has no limit on a call's size.
	"nzbget": {
		Write: "bigint=refuse binary=string date=refuse float=refuse int64=refuse nil=refuse params=position",
		Reads: strings.Fields(`version status listgroups listfiles history postqueue urlqueue log loadlog
			config loadconfig configtemplates servervolumes` + introspection),
		telltaleRefusals: []string{`realm="NZBGet"`, "Invalid procedure"},
	},
	// Every version reads int at any size; only later ones know i8 and biginteger.
	"python": {Write: "bigint=int int64=int", Reads: strings.Fields(introspection)},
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
	return preset, nil
}

// Guess tells a server by its methods or its URL's path, or returns the zero Preset.
func Guess(methods []service.Method, path string) Preset {
	return find(func(p Preset) bool {
		isTelltale := func(m service.Method) bool { return m.Name != "" && m.Name == p.telltale }
		return slices.ContainsFunc(methods, isTelltale) || p.telltalePath != nil && p.telltalePath.MatchString(path)
	})
}

// GuessFromRefusal tells a server by the challenge, or the fault's text, with which
// it answers system.listMethods. It returns the zero Preset if it cannot.
func GuessFromRefusal(refusal string) Preset {
	return find(func(p Preset) bool {
		return slices.ContainsFunc(p.telltaleRefusals, func(words string) bool { return strings.Contains(refusal, words) })
	})
}

func find(fits func(Preset) bool) Preset {
	for _, name := range Names() {
		if preset, _ := Named(name); fits(preset) {
			return preset
		}
	}
	return Preset{}
}
