package layout

import (
	"bytes"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

// documentOverhead is room for a document's marker, its body's length and its checksum.
const documentOverhead = 32

// documentFields lists a document's fields. fields.go says how to add one.
func documentFields(f *fields, d *store.Document) {
	f.slice(2, &d.Body)
}

// EncodeDocument leaves out Keep, and the name, though its checksum covers the name.
func EncodeDocument(d store.Document) []byte { return Cipher{}.EncodeDocument(d) }

// EncodeDocument is [EncodeDocument] with encryption.
func (c Cipher) EncodeDocument(d store.Document) []byte {
	f := keptMarker.writer(len(d.Body) + documentOverhead)
	documentFields(&f, &d)
	return c.finish(keptMarker, &f, aDocument, d.Name, d.NewerFields)
}

// DecodeDocument reads a document of either format, and keeps nothing of data.
func DecodeDocument(name string, data []byte, keep time.Time) (store.Document, error) {
	return Cipher{}.DecodeDocument(name, data, keep)
}

// DecodeDocument is [DecodeDocument] for one that may be encrypted.
func (c Cipher) DecodeDocument(name string, data []byte, keep time.Time) (store.Document, error) {
	d := store.Document{Name: name, Keep: keep}
	if !keptMarker.isOn(data) {
		c.Keys.NoteClear()
		d.Body = bytes.Clone(data) // format 1 is the body alone
		return d, nil
	}
	if err := c.readDocument(bytes.Clone(data), &d); err != nil {
		return store.Document{}, fmt.Errorf("the stored document %q %w", name, err)
	}
	return d, nil
}

func (c Cipher) readDocument(data []byte, d *store.Document) error {
	f, err := c.reader(keptMarker, aDocument, d.Name, data, 0)
	if err != nil {
		return err
	}
	documentFields(&f, d)
	d.NewerFields, err = f.readNewer()
	return err
}
