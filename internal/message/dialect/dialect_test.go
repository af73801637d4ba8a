package dialect

import (
	"encoding/base64"
	"math"
	"math/big"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

func TestEachSpelling(t *testing.T) {
	const apache = ` xmlns:ex="http://ws.apache.org/xmlrpc/namespaces/extensions"`
	const refused = "at params[0]: this dialect of XML-RPC cannot carry"
	for name, c := range map[string]struct {
		value xpc.Value
		want  []string // in the order of the choices
	}{
		"nil":     {xpc.Nil{}, []string{"<nil/>", "<boolean>0<", "<ex:nil" + apache + "/>", refused}},
		"int64":   {xpc.Int(1 << 31), []string{"<i8>2147483648<", "<int>2147483648<", "<string>2147483648<", "<ex:i8" + apache + ">2147483648</ex:i8>", refused}},
		"bigint":  {xpc.BigInt{Int: new(big.Int).Lsh(big.NewInt(1), 63)}, []string{"<biginteger>92", "<int>92", "<string>92", "<ex:biginteger", refused}},
		"boolean": {xpc.Bool(true), []string{"<boolean>1<", "<int>1<", "<string>true<", refused}},
		"float":   {xpc.Float(math.Inf(-1)), []string{"<double>-Infinity<", refused + " NaN or", refused + " a float"}},
		"date":    {xpc.Date{Time: time.Unix(0, 0)}, []string{">19700101T01:00:00<", ">19700101T01:00:00+01:00<", "<string>1970-01-01 01:00:00<", refused}},
		"binary":  {xpc.Binary{0}, []string{"<base64>AA==<", "<string>AA==<", refused}},
	} {
		for i, choice := range strings.Fields(choices[name]) {
			spellings, err := Spellings("").With(name, choice)
			var got []byte
			if err == nil {
				got, err = xmlrpc.Encoder{Dialect: spellings.Dialect(), Location: time.FixedZone("", 3600)}.Encode(&xpc.Call{Method: "m", Params: []xpc.Value{c.value}})
			}
			if err != nil {
				got = []byte(err.Error())
			}
			if !strings.Contains(string(got), c.want[i]) {
				t.Errorf("%s as %s: %s", name, choice, got)
			}
		}
	}
}

func TestPresetsSpellOnlyWhatExists(t *testing.T) {
	for name, preset := range presets {
		var rebuilt Spellings
		for kind, spelling := range preset.Write.byType() {
			rebuilt, _ = rebuilt.With(kind, spelling)
		}
		if rebuilt != preset.Write {
			t.Errorf("%s: %q is not %q", name, preset.Write, rebuilt)
		}
	}
}

func TestNoPresetTakesAWriteForARead(t *testing.T) {
	for name, writes := range map[string]string{
		"supervisord": "supervisor.startProcess supervisor.reloadConfig supervisor.clearLog supervisor.restart supervisor.sendProcessStdin",
		"aria2":       "aria2.addUri aria2.changeOption aria2.saveSession aria2.purgeDownloadResult",
		"rtorrent":    "d.multicall2 d.directory.set throttle.global_up.max_rate.set throttle.global_up.max_rate.set_kb load.start execute.throw system.shutdown",
		"odoo":        "execute_kw execute sale.order.create sale.order.write mail.message.mark_all_as_read create_database sale.order.default_get",
		"tryton":      "model.sale.sale.create model.sale.sale.copy model.sale.sale.import_data model.res.user.set_preferences wizard.a.execute common.db.login",
		"dokuwiki":    "dokuwiki.login dokuwiki.appendPage dokuwiki.setLocks wiki.putPage wiki.putAttachment wiki.deleteAttachment",
		"nzbget":      "append editqueue scan writelog clearlog saveconfig readurl viewfeed checkupdates resetservervolume dump",
		"wordpress":   "wp.newPost wp.setOptions wp.restoreRevision mt.publishPost pingback.ping metaWeblog.newMediaObject",
	} {
		for method := range strings.FieldsSeq(writes) {
			if reads := pattern.NewSet(presets[name].Reads); reads.Has(method) || reads.Empty() {
				t.Errorf("%s: %s", name, method)
			}
		}
	}
}

func TestServersAreToldApart(t *testing.T) {
	for _, c := range []struct{ method, path, want string }{
		{"model.res.user.get_preferences", "/shop/", "tryton"},
		{"wp.getPosts", "/xmlrpc.php", "wordpress"},
		{"", "/wiki/lib/exe/xmlrpc.php", "dokuwiki"},
		{"", "/xmlrpc/2/object", "odoo"},
		{"", "/xmlrpc/common", "odoo"},
		{"", "/xmlrpc.php", ""},
		{"version", "/xmlrpc", ""},
	} {
		if got := Guess([]service.Method{{Name: c.method}}, c.path).Name; got != c.want {
			t.Errorf("%+v: %q", c, got)
		}
	}
	for refusal, want := range map[string]string{
		`Basic realm="Tryton"`: "tryton", `Basic realm="NZBGet"`: "nzbget", "Invalid procedure": "nzbget", `Basic realm="x"`: "", "": "",
	} {
		if got := GuessFromRefusal(refusal).Name; got != want {
			t.Errorf("%s: %q", refusal, got)
		}
	}
}

func TestOdoosShapesOfCreate(t *testing.T) {
	a, b := xpc.Map{{Key: "name", Value: xpc.String("a")}}, xpc.Map{{Key: "name", Value: xpc.String("b")}}
	keyword := func(name string, value xpc.Value) xpc.Map { return xpc.Map{{Key: name, Value: value}} }
	type list = xpc.Array
	for name, c := range map[string]struct {
		method, operation string
		rest, want        list
	}{
		"one":                  {"execute_kw", "create", list{list{a}}, list{a}},
		"a list":               {"execute_kw", "create", list{list{list{a, b}}, keyword("context", b)}, list{a, b}},
		"one, by execute":      {"execute", "create", list{a}, list{a}},
		"a list, by execute":   {"execute", "create", list{list{a, b}}, list{a, b}},
		"one, by keyword":      {"execute_kw", "create", list{list{}, keyword("vals", a)}, list{a}},
		"a list, by keyword":   {"execute_kw", "create", list{list{}, keyword("vals_list", list{a, b})}, list{a, b}},
		"only a context":       {"execute_kw", "create", list{list{}, keyword("context", a)}, nil},
		"a list with a number": {"execute_kw", "create", list{list{list{a, xpc.Int(1)}}}, nil},
		"an empty list":        {"execute_kw", "create", list{list{list{}}}, nil},
		"nothing":              {"execute", "create", nil, nil},
		"another operation":    {"execute", "write", list{a}, nil},
		"another method":       {"login", "create", list{a}, nil},
	} {
		start := list{xpc.String("db"), xpc.Int(2), xpc.String("password"), xpc.String("sale.order"), xpc.String(c.operation)}
		var got list
		for _, record := range presets["odoo"].Records(&xpc.Call{Method: c.method, Params: slices.Concat(start, c.rest)}) {
			if record.Method != "execute_kw" || !xpc.Equal(list(record.Params[:5]), start) {
				t.Errorf("%s: %v", name, record)
			}
			got = append(got, record.Params[5].(list)...)
		}
		if !xpc.Equal(got, c.want) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestTrytonsUser(t *testing.T) {
	for session, want := range map[string]string{
		"admin:1:key": "admin:1", "admin:7:key": "admin:7", ":1:key": ":1",
		"admin:1:": "", "admin:1": "", "a:b:1:key": "", "admin:01:key": "", "admin:+1:key": "", "admin::key": "", "": "",
	} {
		if got := presets["tryton"].User("session", base64.StdEncoding.EncodeToString([]byte(session))); got != want {
			t.Errorf("%s: %q", session, got)
		}
	}
	if got := presets["tryton"].User("Bearer", "YWRtaW46MTprZXk="); got != "" {
		t.Errorf("another scheme: %q", got)
	}
}

func FuzzTrytonsUser(f *testing.F) {
	f.Add("YWRtaW46MTprZXk=")
	f.Fuzz(func(t *testing.T, credentials string) {
		user := trytonUser("Session", credentials)
		decoded, _ := base64.StdEncoding.DecodeString(credentials)
		if user != "" && (strings.Count(user, ":") != 1 || !strings.HasPrefix(string(decoded), user+":")) {
			t.Errorf("%q from %q", user, decoded)
		}
	})
}

func TestOnlyMaintenanceMakesWordPressBusy(t *testing.T) {
	for _, c := range []struct {
		status           int
		retryAfter, body string
		want             bool
	}{
		{200, "600", "", true},
		{200, "600", "\n", true},
		{200, "", "", false},
		{200, "600", "<html>", false},
		{504, "600", "", false},
	} {
		if got := presets["wordpress"].Busy(c.status, http.Header{"Retry-After": {c.retryAfter}}.Get, []byte(c.body)); (got != "") != c.want {
			t.Errorf("%+v: %q", c, got)
		}
	}
}
