package layout

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
)

func FuzzDecodeRecord(f *testing.F) {
	f.Add(EncodeRecord(call.Record{State: call.Running, Method: "m"}))
	f.Add(EncodeRecord(call.Record{State: call.Done, Session: "s", Callback: call.Callback{State: call.Pending, Target: "t"}}))
	f.Add(EncodeSession(call.Session{Values: map[string]string{"a": "b"}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := DecodeSession("t", data); err == nil {
			if again, err := DecodeSession("t", EncodeSession(s)); err != nil || !reflect.DeepEqual(again, s) {
				t.Fatalf("%+v came back as %+v, %v", s, again, err)
			}
		}
		r, err := DecodeRecord(data)
		if err != nil {
			return
		}
		if again, err := DecodeRecord(EncodeRecord(r)); err != nil || !bytes.Equal(EncodeRecord(again), EncodeRecord(r)) {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}
