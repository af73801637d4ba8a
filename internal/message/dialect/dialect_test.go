package dialect

import (
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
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
		"odoo":        "execute_kw execute sale.order.create sale.order.write mail.message.mark_all_as_read create_database",
		"wordpress":   "wp.newPost wp.setOptions wp.restoreRevision mt.publishPost pingback.ping metaWeblog.newMediaObject",
	} {
		for method := range strings.FieldsSeq(writes) {
			if reads := pattern.NewSet(presets[name].Reads); reads.Has(method) || reads.Empty() {
				t.Errorf("%s: %s", name, method)
			}
		}
	}
}
