package layout

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// These are stored data, and must never change. Those of format 1 are from the release that wrote it.
const (
	goldenRecord1 = "030302013f0000012c00000002000000030000019d17979cfe71c4ca0017979cfead5f940017979cfee8fa5e0017979cff24" +
		"95280017979cff602ff200010000000000000000000000000000020163022f650172016d03776879027a31027a3201730168" +
		"017502643105413a20620a05433a20640a020000000417979cff9bcabc0017979cffd7658600000000003b9aca0001740272" +
		"630263620217979d001300500001620177016e017800000000000000000001790000"
	goldenSession1 = "17979cfe71c4ca0017979cfead5f94000163022f650161013101620132"

	goldenRecord2 = "f8fc080310ac0218012117979cff249528002917979cff602ff2003301633b022f654301724b016d53100100000000000000" +
		"0000000000000002580360026917979cfe71c4ca007117979cfead5f94007917979cfee8fa5e008a01d2b206649001019801" +
		"01a00101a80101b00101b80102c00103c8019d03d0018094ebdc03db0103776879e3010173eb010168f3010175fb01027a31" +
		"83020264318b0205413a20620a9302027a329b02026432a30205433a20640aa80202b00204b90217979cff9bcabc00c10217" +
		"979cffd7658600cb020174d302027263db02026362e3021d17979d001300500001620177016e017800000000000000000001" +
		"790000841fc7e9"
	goldenQueued2 = "f8fc0801100018002100000000000000002900000000000000003b022f654301727917979d004e9b1a008201eef21eada6eb" +
		"b2bd"
	goldenSession2 = "ffffffffffffffffffffffffffffffffffffffff0917979cfe71c4ca001117979cfead5f94001b016323022f652b08016101" +
		"3101620132d2702593"
	goldenDocument2 = "ffffffffffffffffffffffffffffffffffffffff0b027b7d8a3f7f7c"
)

func at(seconds int64) time.Time { return time.Unix(1_700_000_000+seconds, 0) }

func unhex(text string) []byte {
	data, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return data
}

// format1Record has every field that format 1 has.
func format1Record() call.Record {
	return call.Record{
		Key: call.Key{Client: "c", Endpoint: "/e", Reference: "r"}, Method: "m", Fingerprint: call.Fingerprint{1, 15: 2},
		Format: call.JSON, Repair: true, Session: "s", CredentialsHash: "h", UpstreamReference: "u",
		State: call.Done, Attempt: 300, LostAttempts: 2, MaxResends: 3, Provisional: true,
		Accepted: at(1), Due: at(2), Deadline: at(3), Started: at(4), Finished: at(5), ExtraRetention: time.Second,
		Cause: "why", Faulted: true, Status: 413,
		Request:  call.Payload{Format: call.XMLRPC, Style: call.Style{Zone: "z1", Dialect: "d1"}, Header: "A: b\n"},
		Result:   call.Payload{Format: call.XPC, Style: call.Style{Zone: "z2"}, Header: "C: d\n"},
		Callback: call.Callback{Target: "t", Receiver: "rc", State: call.Pending, Attempts: 4, Since: at(6), Due: at(7), Cause: "cb"},
		Actions:  []call.Action{{At: at(8), By: "b", What: "w", Note: "n", Was: "x"}, {What: "y"}},
	}
}

func format2Call() Call {
	r := format1Record()
	r.Unnamed = true
	r.Internal = true
	r.Result.Dialect = "d2"
	return Call{Record: r, resultSum: sumOf([]byte("answer"))}
}

func queuedCall() Call {
	return Call{
		Record:     call.Record{Key: call.Key{Endpoint: "/e", Reference: "r"}, State: call.Queued, Deadline: at(9)},
		requestSum: sumOf([]byte("request")),
	}
}

func sampleSession() call.Session {
	values := map[string]string{"a": "1", "b": "2"}
	return call.Session{Token: "token", Client: "c", Endpoint: "/e", Used: at(1), Keep: at(2), Values: values}
}

func sampleDocument() store.Document { return store.Document{Name: "name", Body: []byte("{}")} }

func expect[T any](t *testing.T, what string, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %+v\nwant %+v", what, err, got, want)
		}
	}
}

func TestGoldenBytes(t *testing.T) {
	expect(t, "a record of format 1", Call{Record: format1Record()})(DecodeCall(unhex(goldenRecord1)))
	expect(t, "a session of format 1", sampleSession())(DecodeSession("token", unhex(goldenSession1)))
	expect(t, "a document of format 1", sampleDocument())(DecodeDocument("name", []byte("{}"), time.Time{}))

	expect(t, "a done record", format2Call())(DecodeCall(unhex(goldenRecord2)))
	expect(t, "a queued record", queuedCall())(DecodeCall(unhex(goldenQueued2)))
	expect(t, "a session", sampleSession())(DecodeSession("token", unhex(goldenSession2)))
	expect(t, "a document", sampleDocument())(DecodeDocument("name", unhex(goldenDocument2), time.Time{}))
	for want, got := range map[string][]byte{
		goldenRecord2:   EncodeCall(format2Call()),
		goldenQueued2:   EncodeCall(queuedCall()),
		goldenSession2:  EncodeSession(sampleSession()),
		goldenDocument2: EncodeDocument(sampleDocument()),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("wrote %x\n want %s", got, want)
		}
	}
}

// eachField sets one field at a time, at any depth, to something other than zero, and calls check while it is set.
func eachField(t *testing.T, path string, v reflect.Value, check func(path string)) {
	old := reflect.ValueOf(v.Interface())
	defer v.Set(old)
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(at(1)))
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			eachField(t, path+"."+v.Type().Field(i).Name, v.Field(i), check)
		}
		return
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		eachField(t, path, v.Index(0), check)
		return
	case v.Kind() == reflect.Array:
		eachField(t, path, v.Index(v.Len()-1), check)
		return
	case v.Kind() == reflect.Map:
		v.Set(reflect.ValueOf(map[string]string{"name": "value"}))
	case v.Kind() == reflect.String:
		v.SetString(newerField(1000)) // which is as good a text as any, and fits NewerFields
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(-3)
	case v.CanUint():
		v.SetUint(3)
	default:
		t.Fatalf("%s is a %s, which this test must learn to fill", path, v.Type())
	}
	check(path)
}

func TestEveryFieldIsStored(t *testing.T) {
	r := call.Record{State: call.Queued}
	eachField(t, "Record", reflect.ValueOf(&r).Elem(), func(path string) {
		if path != "Record.Request.Body" && path != "Record.Result.Body" { // which are stored apart
			expect(t, path+" needs a tag in recordFields", Call{Record: r})(DecodeCall(EncodeCall(Call{Record: r})))
		}
	})
	s := call.Session{Values: map[string]string{}}
	eachField(t, "Session", reflect.ValueOf(&s).Elem(), func(path string) {
		expect(t, path+" needs a tag in sessionFields", s)(DecodeSession(s.Token, EncodeSession(s)))
	})
	var d store.Document
	eachField(t, "Document", reflect.ValueOf(&d).Elem(), func(path string) {
		expect(t, path+" needs a tag in documentFields", d)(DecodeDocument(d.Name, EncodeDocument(d), d.Keep))
	})
}

func newerField(tag uint64) string {
	return string(binary.AppendUvarint(nil, tag<<kindBits|countedKind)) + "\x03new"
}

// decoders read a value, and write it again.
var decoders = map[string]struct {
	encode func(newer string) []byte
	recode func(data []byte) ([]byte, error)
}{
	"record": {
		func(newer string) []byte {
			c := format2Call()
			c.NewerFields = newer
			return EncodeCall(c)
		},
		func(data []byte) ([]byte, error) {
			c, err := DecodeCall(data)
			return EncodeCall(c), err
		},
	},
	"session": {
		func(newer string) []byte {
			s := sampleSession()
			s.NewerFields = newer
			return EncodeSession(s)
		},
		func(data []byte) ([]byte, error) {
			s, err := DecodeSession("token", data)
			return EncodeSession(s), err
		},
	},
	"document": {
		func(newer string) []byte {
			d := sampleDocument()
			d.NewerFields = newer
			return EncodeDocument(d)
		},
		func(data []byte) ([]byte, error) {
			d, err := DecodeDocument("name", data, time.Time{})
			return EncodeDocument(d), err
		},
	},
}

func TestANewerFieldIsKeptOrRefused(t *testing.T) {
	// These are as a later recordFields would write them: one of each kind.
	var later fields
	number(&later, 1000, new(70_000))
	later.time(1002, new(at(1)))
	later.checksum(1004, new(sumOf(nil)))
	later.text(1006, new("text"))
	optional := string(later.Data)
	for name, d := range decoders {
		data := d.encode(optional)
		expect(t, "a rewritten "+name, data)(d.recode(data))

		_, err := d.recode(d.encode(optional + newerField(1007)))
		if !errors.Is(err, store.ErrNewer) || !strings.Contains(err.Error(), "newer srgpd") {
			t.Errorf("a %s with a field that must be understood: %v", name, err)
		}
		for _, malformed := range []string{newerField(2), optional[:len(optional)-1]} {
			if _, err := d.recode(d.encode(malformed)); !errors.Is(err, store.ErrDamaged) {
				t.Errorf("a %s that ends with %q: %v", name, malformed, err)
			}
		}
	}
	if _, err := DecodeCall(EncodeCall(Call{Record: call.Record{State: 40}})); !errors.Is(err, store.ErrNewer) {
		t.Errorf("a record in a later state: %v", err)
	}
}

// Every wrong value of every byte, so no marker can turn into the start of format 1.
func TestNoDamagedByteGoesUnnoticed(t *testing.T) {
	for name, d := range decoders {
		data := d.encode(newerField(1000))
		for i := range data {
			if _, err := d.recode(data[:i+1]); i+1 < len(data) && !errors.Is(err, store.ErrDamaged) {
				t.Fatalf("a %s cut after byte %d: %v", name, i, err)
			}
			for change := 1; change < 256; change++ {
				damaged := bytes.Clone(data)
				damaged[i] ^= byte(change)
				if _, err := d.recode(damaged); !errors.Is(err, store.ErrDamaged) {
					t.Fatalf("a %s with byte %d changed by %x: %v", name, i, change, err)
				}
			}
		}
	}
	if _, err := DecodeSession("another", EncodeSession(sampleSession())); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("a session under another Token: %v", err)
	}
}

// A node of format 1 may read a little after the upgrade has stopped its writes.
func TestFormat1CannotMisreadFormat2(t *testing.T) {
	if readFormat1Record(unhex(goldenRecord2), new(call.Record)) == nil {
		t.Error("a record passes")
	}
	if readFormat1Session(unhex(goldenSession2), &call.Session{Values: map[string]string{}}) == nil {
		t.Error("a session passes")
	}
}

func TestARecordDoesNotGrowInAnOrdinaryLife(t *testing.T) {
	answer := call.Outcome{Verdict: call.Answered, Result: call.Payload{Format: call.XMLRPC, Body: []byte("answer")}}
	for _, callback := range []call.Callback{{}, {State: call.Promised, Target: "t", Receiver: "r"}} {
		c := queuedCall()
		c.Callback = callback
		first := len(EncodeCall(c))
		life := []call.Transition{call.Start(at(1)), call.Settle(1, answer, at(2))}
		if callback.State != 0 {
			life = append(life, call.StartCallback(at(3)), call.SettleCallback(1, call.Delivered, "", at(4)))
		}
		for _, transition := range append(life, call.Expire(0)) {
			next, err := transition(c.Record)
			c = c.Changed(next)
			if size := len(EncodeCall(c)); err != nil || size > first {
				t.Errorf("it began with %d bytes, and has %d when %v: %v", first, size, c.State, err)
			}
		}
	}
}

func TestNanosClamps(t *testing.T) {
	for when, want := range map[time.Time]uint64{
		{}:                  0,
		time.Unix(0, -1):    0,
		time.Unix(0, 1):     1,
		time.Unix(1<<40, 0): 1<<63 - 1,
	} {
		if got := Nanos(when); got != want {
			t.Errorf("%v is %d", when, got)
		}
	}
}

func fuzzDecoder(f *testing.F, name string, m marker, storedAs string, seeds ...[]byte) {
	d := decoders[name]
	for _, seed := range append(seeds, d.encode(newerField(1000))) {
		f.Add(seed)
		if m.isOn(seed) {
			f.Add(seed[len(m) : len(seed)-checksumSize])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// The second has a checksum that fits, or no input would reach the fields.
		for _, data := range [][]byte{data, AppendChecksum(append([]byte(m), data...), []byte(storedAs))} {
			written, err := d.recode(data)
			if err == nil {
				expect(t, "written once more", written)(d.recode(written))
			} else if !store.IsUnreadable(err) {
				t.Errorf("%x: %v", data, err)
			}
		}
	})
}

func FuzzDecodeRecord(f *testing.F) {
	fuzzDecoder(f, "record", recordMarker, "", unhex(goldenRecord1), unhex(goldenQueued2))
}

func FuzzDecodeSession(f *testing.F) {
	fuzzDecoder(f, "session", keptMarker, "token", unhex(goldenSession1))
}

func FuzzDecodeDocument(f *testing.F) { fuzzDecoder(f, "document", keptMarker, "name", []byte("{}")) }
