package config

import (
	"slices"
	"strings"
	"testing"
)

func TestOriginsAreSpeltAsBrowsersSendThem(t *testing.T) {
	c, err := load(t, t.TempDir(), "demo = true\norigins = [' HTTPS://Shop.example:443/', 'http://[::1]:3000', 'capacitor://localhost']", Sources{}, nil)
	if want := []string{"https://shop.example", "http://[::1]:3000", "capacitor://localhost"}; err != nil || !slices.Equal(c.Origins, want) {
		t.Fatalf("%v, %v", c, err)
	}
	for origin, want := range map[string]string{
		"*":                         "no wildcards",
		"https://*.shop.example":    "no wildcards",
		"shop.example":              "origins such as",
		"localhost:3000":            "origins such as",
		"null":                      "origins such as",
		"https://shop.example/cart": `write "https://shop.example"`,
		"https://bücher.example":    "xn--",
	} {
		_, err := load(t, t.TempDir(), "demo = true\norigins = ['"+origin+"']", Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), ":2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", origin, err, want)
		}
	}
}
