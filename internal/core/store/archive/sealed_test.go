package archive

import (
	"bytes"
	"crypto/rand"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

func sealedBackup(t testing.TB, keys *keyring.Ring, body []byte) []byte {
	var file bytes.Buffer
	items := store.ItemsOf(func(emit func(store.Item) error) error {
		return emit(store.Item{Document: &store.Document{Name: "name", Body: body}})
	})
	if err := Write(&file, store.Contents{Secret: make([]byte, 32), Items: items}, time.Now(), keys); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func openBackup(file []byte, keys *keyring.Ring) (body []byte, _ error) {
	contents, _, err := Read(bytes.NewReader(file), keys)
	if err != nil {
		return nil, err
	}
	for item, err := range contents.Items {
		if err != nil {
			return nil, err
		}
		body = item.Document.Body
	}
	return body, nil
}

func TestAnEncryptedBackupIsWholeOrRefused(t *testing.T) {
	keys, _ := keyring.Parse([]string{keyring.NewSecret()})
	body := make([]byte, 4*chunkSize)
	rand.Read(body) // which gzip would leave as it is
	file := sealedBackup(t, keys, body)
	if got, err := openBackup(file, keys); err != nil || !bytes.Equal(got, body) || bytes.Contains(file, body[100:120]) {
		t.Fatal(err)
	}
	if _, err := openBackup(file, nil); !errors.Is(err, keyring.ErrNoKey) {
		t.Errorf("without its key: %v", err)
	}
	first := bytes.IndexByte(file, '\n') + 1 + nameSize
	const sealedSize = 3 + chunkSize + keyring.Overhead
	second, third := first+sealedSize, first+2*sealedSize
	for name, changed := range map[string][]byte{
		"cut between chunks":     file[:third],
		"cut in a chunk":         file[:len(file)-1],
		"without a chunk":        slices.Concat(file[:second], file[third:]),
		"with another's chunks":  slices.Concat(file[:second], sealedBackup(t, keys, body)[second:]),
		"with a byte after them": append(bytes.Clone(file), 0),
	} {
		if _, err := openBackup(changed, keys); err == nil || errors.Is(err, keyring.ErrNoKey) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzReadSealed(f *testing.F) {
	keys, _ := keyring.Parse([]string{"a secret that is the same in every run"})
	f.Add(sealedBackup(f, keys, []byte("body")))
	f.Fuzz(func(t *testing.T, file []byte) {
		if body, err := openBackup(file, keys); err == nil && string(body) != "body" {
			t.Errorf("it has %q", body)
		}
	})
}
