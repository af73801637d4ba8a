package archive

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

var sample = []store.Item{
	{Call: &call.Record{Key: call.Key{Endpoint: "/a", Reference: "r"}, State: call.Done, NewerFields: "\xa3\x1f\x03new", Result: call.Payload{Body: []byte("result")}}},
	{Session: &call.Session{Token: "t", Values: map[string]string{"a": "b"}}},
	{Document: &store.Document{Name: "n", Body: []byte("b"), Keep: time.Unix(9, 0)}},
}

func written(t testing.TB, items []store.Item) []byte {
	var file bytes.Buffer
	if err := Write(&file, store.Contents{Secret: make([]byte, 32), Items: func(yield func(store.Item, error) bool) {
		for _, item := range items {
			yield(item, nil)
		}
	}}, time.Unix(1, 0), nil); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func read(file []byte) (items []store.Item, _ error) {
	contents, _, err := Read(bytes.NewReader(file), nil)
	if err == nil {
		err = contents.InChunks(func(chunk []store.Item) error { items = append(items, chunk...); return nil })
	}
	return items, err
}

func TestNoCutOrFlippedBitGoesUnnoticed(t *testing.T) {
	file := written(t, sample)
	if items, err := read(file); err != nil || !reflect.DeepEqual(items, sample) {
		t.Fatalf("%v, %v", items, err)
	}
	for i := range file {
		if _, err := read(file[:i]); err == nil {
			t.Errorf("cut at %d", i)
		}
		flipped := bytes.Clone(file)
		flipped[i] ^= 4
		if items, err := read(flipped); err == nil && !reflect.DeepEqual(items, sample) {
			t.Errorf("flipped at %d", i)
		}
	}
	if _, err := read(bytes.Replace(file, []byte("backup 2"), []byte("backup 3"), 1)); err == nil || !strings.Contains(err.Error(), "use a newer srgpd") {
		t.Errorf("a newer one: %v", err)
	}
}

// rezipped changes the parts of a backup, and gives gzip a checksum that fits.
func rezipped(file []byte, old, next string) []byte {
	head, zipped, _ := bytes.Cut(file, []byte("\n"))
	unzipped, _ := gzip.NewReader(bytes.NewReader(zipped))
	parts, _ := io.ReadAll(unzipped)
	changed := bytes.NewBufferString(string(head) + "\n")
	w := gzip.NewWriter(changed)
	_, _ = w.Write(bytes.Replace(parts, []byte(old), []byte(next), 1))
	_ = w.Close()
	return changed.Bytes()
}

func TestItemsThatCannotBeRead(t *testing.T) {
	required := []store.Item{{Call: &call.Record{State: call.Expired, NewerFields: "\xa7\x1f\x03new"}}}
	for name, c := range map[string]struct {
		file []byte
		want error
	}{
		"another answer":                  {rezipped(written(t, sample), "result", "resulu"), store.ErrDamaged},
		"a field that must be understood": {written(t, required), store.ErrNewer},
		"a part of a later kind":          {rezipped(written(t, sample), "d\x01n", "z\x01n"), store.ErrNewer},
	} {
		if _, err := read(c.file); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	head, zipped, _ := bytes.Cut(written(f, sample), []byte("\n"))
	unzipped, _ := gzip.NewReader(bytes.NewReader(zipped))
	parts, _ := io.ReadAll(unzipped)
	f.Add(parts)
	f.Fuzz(func(t *testing.T, parts []byte) {
		file := bytes.NewBufferString(string(head) + "\n")
		zipped, _ := gzip.NewWriterLevel(file, gzip.NoCompression)
		_, _ = zipped.Write(parts)
		_ = zipped.Close()
		if items, err := read(file.Bytes()); err == nil {
			if again, err := read(written(t, items)); err != nil || !reflect.DeepEqual(again, items) {
				t.Errorf("%v came back as %v, %v", items, again, err)
			}
		}
	})
}
