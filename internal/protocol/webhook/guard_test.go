package webhook

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
)

// fakeGuard resolves names from a table, and connects to nothing.
func fakeGuard(t *testing.T, allow string, names map[string]string) (g *Guard, dialled *[]string) {
	g, err := NewGuard(strings.Fields(allow))
	if err != nil {
		t.Fatal(err)
	}
	dialled = new([]string)
	g.LookUp = func(_ context.Context, _, host string) (addresses []netip.Addr, err error) {
		for text := range strings.FieldsSeq(names[strings.ToLower(host)]) {
			addresses = append(addresses, netip.MustParseAddr(text))
		}
		if addresses == nil {
			err = errors.New("no such host")
		}
		return addresses, err
	}
	g.Connect = func(_ context.Context, _, address string) (net.Conn, error) {
		*dialled = append(*dialled, address)
		return nil, errors.New("refused")
	}
	return g, dialled
}

func TestWhatEachRuleAllows(t *testing.T) {
	names := map[string]string{"good.test": "93.184.215.14", "inner.test": "10.0.0.5", "a.inner.test": "10.0.0.6", "localhost": "127.0.0.1"}
	for allow, hosts := range map[string]string{
		"public": `good.test 93.184.215.14:8443 [2606:4700::1] [64:ff9b::5db8:d70e] !inner.test !localhost !127.0.0.1 !127.9.9.9 !0.0.0.0 !0.1.2.3 !10.1.1.1
			!172.16.0.1 !192.168.1.1 !169.254.169.254 !100.100.100.200 !168.63.129.16 !192.0.0.192 !198.18.0.1 !224.0.0.1 !255.255.255.255
			![::1] ![::] ![::ffff:127.0.0.1] ![::127.0.0.1] ![64:ff9b::a00:1] ![2002:7f00:1::] ![2001::1] ![fd00:ec2::254] ![fe80::1%25eth0]
			!2130706433 !missing.test !good.test@10.0.0.1 !good.test:99999`,
		"loopback":                  "localhost [::1] [::ffff:127.0.0.1] !good.test !0.0.0.0",
		"private":                   "inner.test [fd00::1] !169.254.169.254 !localhost",
		"10.0.0.0/24 [::1]":         "inner.test [::1]:9 !10.0.1.1",
		"*.Inner.test":              "A.inner.test !inner.test !10.0.0.6",
		"inner.test:80 10.0.0.6:81": "inner.test a.inner.test:81 !inner.test:81 !10.0.0.6",
		"":                          "!good.test",
	} {
		g, _ := fakeGuard(t, allow, names)
		for host := range strings.FieldsSeq(hosts) {
			host, refused := strings.CutPrefix(host, "!")
			if _, err := g.Check(t.Context(), "http://"+host+"/hook"); (err != nil) != refused {
				t.Errorf("allowing %q, %s: %v", allow, host, err)
			}
		}
	}
}

func TestOnlyCheckedAddressesAreDialled(t *testing.T) {
	names := map[string]string{"hook.test": "10.0.0.5 93.184.215.14 ::1 2606:4700::1"}
	g, dialled := fakeGuard(t, "public", names)
	_, _ = g.Dial(t.Context(), "tcp", "hook.test:443")
	names["hook.test"] = "169.254.169.254"
	_, err := g.Dial(t.Context(), "tcp", "hook.test:443")
	if got := strings.Join(*dialled, " "); got != "93.184.215.14:443 [2606:4700::1]:443" || !errors.Is(err, errForbidden) {
		t.Errorf("dialled %s; after the name changed: %v", got, err)
	}
}

func FuzzRule(f *testing.F) {
	for _, entry := range []string{"public", "10.0.0.0/8", "[::1]:80", "*.a.test:1", "https://a.test/", "10.*", "*"} {
		f.Add(entry)
	}
	f.Fuzz(func(t *testing.T, entry string) {
		// Only a rule that spells out addresses can allow one that was given as a number.
		if r := parseRule(entry); r != nil && r("", netip.MustParseAddrPort("169.254.169.254:80")) && !strings.ContainsAny(entry, "0123456789") {
			t.Fatalf("%q allows a link-local address", entry)
		}
	})
}
