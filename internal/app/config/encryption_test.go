package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEncryptionKeys(t *testing.T) {
	dir := t.TempDir()
	key := strings.Repeat("k", 43)
	if err := os.WriteFile(filepath.Join(dir, "keys"), []byte("\ufeff# made in May\r\n"+key+" \r\n\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	read := func(keys string) (*Config, error) {
		return load(t, dir, "demo = true\n[encryption]\nkeys = "+keys, Sources{}, nil)
	}
	inline, inlineErr := read(fmt.Sprintf("[%q]", key))
	saved, savedErr := read("['file:keys']")
	if inlineErr != nil || savedErr != nil || !inline.Place.Keyring().Seals() || !inline.Place.Keyring().Equal(saved.Place.Keyring()) {
		t.Errorf("a key in a file from Windows is another key: %v, %v", inlineErr, savedErr)
	}
	for keys, want := range map[string]string{
		"[]":                         "srgpd.toml:3: encryption.keys has no key",
		"['hunter2']":                "srgpd.toml:3: encryption.keys: key 1 has 7 characters",
		"['file:missing']":           "srgpd.toml:3: encryption.keys: open",
		"['env:UNSET']":              "srgpd.toml:3: encryption.keys: the variable UNSET is not set",
		"['file:keys', 'file:keys']": "srgpd.toml:3: encryption.keys: key 2 is there twice",
	} {
		if _, err := read(keys); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%s: %v", keys, err)
		}
	}
}
