package config

import (
	"strings"
	"testing"
)

func TestAKeysPathIsNotTakenForTheKey(t *testing.T) {
	const long = "a-name-that-is-as-long-as-a-key-would-be"
	for key, isPath := range map[string]bool{
		"/etc/" + long: true, "./" + long: true, "keys/" + long + ".key": true, `C:\` + long: true, "$" + long: true,
		long: false, "plain:/" + long: false,
	} {
		_, err := load(t, t.TempDir(), "demo = true\nencryption.keys = ['"+key+"']", Sources{}, nil)
		if (err != nil) != isPath || isPath && !strings.Contains(err.Error(), ":2: encryption.keys: key 1 looks like a path") {
			t.Errorf("%s: %v", key, err)
		}
	}
}
