package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
)

const (
	maxTarget = 2048
	// lookUpTimeout bounds how long a check can hold up a 202.
	lookUpTimeout = 3 * time.Second
)

// errForbidden does not say what a name resolved to, which the caller may have
// no other way to learn.
var errForbidden = errors.New("callbacks may not go to that address (notify.allow)")

// Guard keeps callers from using callbacks to reach what only the gateway can.
type Guard struct {
	rules []rule
	// LookUp and Connect are the system's, unless a test replaces them.
	LookUp  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Connect func(ctx context.Context, network, address string) (net.Conn, error)
}

// rule allows an address that a host name resolved to.
type rule func(host string, address netip.AddrPort) bool

// NewGuard allows what any entry does. An entry is "public", "private" or
// "loopback"; a network such as 10.1.0.0/16; or an address or a host name, in
// which * stands for any text, with or without a port.
func NewGuard(allow []string) (*Guard, error) {
	g := &Guard{LookUp: net.DefaultResolver.LookupNetIP, Connect: new(net.Dialer).DialContext}
	for _, entry := range allow {
		r := parseRule(strings.ToLower(strings.TrimSpace(entry)))
		if r == nil {
			const forms = "public, private, loopback, a network such as 10.1.0.0/16, or a host"
			return nil, fmt.Errorf("%s is not %s", excerpt.Quote(entry), forms)
		}
		g.rules = append(g.rules, r)
	}
	return g, nil
}

var hostPattern = regexp.MustCompile(`^[a-z0-9*_.-]*[a-z][a-z0-9*_.-]*$`)

// parseAddresses reads an entry that names addresses, and returns nil for any other.
func parseAddresses(entry string) func(netip.Addr) bool {
	switch entry {
	case "public":
		return isPublic
	case "private":
		return netip.Addr.IsPrivate
	case "loopback":
		return netip.Addr.IsLoopback
	}
	if network, err := netip.ParsePrefix(entry); err == nil {
		return network.Contains
	}
	if address, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
		return func(a netip.Addr) bool { return a == address.Unmap() }
	}
	return nil
}

// parseRule returns nil for an entry that it cannot read.
func parseRule(entry string) rule {
	if allows := parseAddresses(entry); allows != nil {
		return func(_ string, address netip.AddrPort) bool { return allows(address.Addr()) }
	}
	if hostPattern.MatchString(entry) {
		names := pattern.NewSet([]string{strings.TrimSuffix(entry, ".")})
		return func(host string, _ netip.AddrPort) bool { return names.Has(host) }
	}
	host, portText, splitErr := net.SplitHostPort(entry)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if splitErr != nil || portErr != nil {
		return nil
	}
	anyPort := parseRule(host)
	if anyPort == nil {
		return nil
	}
	return func(host string, address netip.AddrPort) bool {
		return address.Port() == uint16(port) && anyPort(host, address)
	}
}

// specialRanges has the ranges of IANA's special-purpose registries that netip has no
// test for, and the address at which Azure's hosts serve their guests.
var specialRanges = func() (ranges []netip.Prefix) {
	for text := range strings.FieldsSeq(`0.0.0.0/8 100.64.0.0/10 168.63.129.16/32 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24
		198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 240.0.0.0/4 2001::/23 2001:db8::/32 2002::/16 3fff::/20`) {
		ranges = append(ranges, netip.MustParsePrefix(text))
	}
	return ranges
}()

var (
	globalV6 = netip.MustParsePrefix("2000::/3")
	nat64    = netip.MustParsePrefix("64:ff9b::/96")
)

func isPublic(a netip.Addr) bool {
	if nat64.Contains(a) {
		a = netip.AddrFrom4([4]byte(a.AsSlice()[12:]))
	}
	if !a.IsGlobalUnicast() || a.IsPrivate() {
		return false
	}
	if !a.Is4() && !globalV6.Contains(a) {
		return false
	}
	return !slices.ContainsFunc(specialRanges, func(p netip.Prefix) bool { return p.Contains(a) })
}

// allowed resolves HOST:PORT, and returns those of its addresses that pass.
func (g *Guard) allowed(ctx context.Context, hostPort string) (passed []netip.AddrPort, err error) {
	host, portText, _ := net.SplitHostPort(hostPort)
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, errForbidden
	}
	literal, err := netip.ParseAddr(host)
	addresses := []netip.Addr{literal}
	if err == nil {
		host = "" // so that no pattern for names takes it for one
	} else {
		addresses, err = g.LookUp(ctx, "ip", host)
		if err != nil {
			return nil, errors.New("its host name cannot be resolved")
		}
	}
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	for _, address := range addresses {
		candidate := netip.AddrPortFrom(address.Unmap(), uint16(port))
		if slices.ContainsFunc(g.rules, func(r rule) bool { return r(host, candidate) }) {
			passed = append(passed, candidate)
		}
	}
	if passed == nil {
		return nil, errForbidden
	}
	return passed, nil
}

// Dial connects to an address that it has just checked, and never by name, so a
// name that changes its answer gains nothing.
func (g *Guard) Dial(ctx context.Context, network, hostPort string) (conn net.Conn, err error) {
	addresses, err := g.allowed(ctx, hostPort)
	if err != nil {
		return nil, err
	}
	// Each address gets a share of the time, so that a dead one does not use it all.
	timeout := max(sendTimeout/time.Duration(len(addresses)), 2*time.Second)
	for _, address := range addresses {
		attempt, cancel := context.WithTimeout(ctx, timeout)
		conn, err = g.Connect(attempt, network, address.String())
		cancel()
		if err == nil {
			break
		}
	}
	return conn, err
}

// Check reads a target, and says whether a callback could go there now.
func (g *Guard) Check(ctx context.Context, target string) (*url.URL, error) {
	u, err := url.Parse(target)
	switch {
	case len(target) > maxTarget:
		return nil, fmt.Errorf("the target is %d bytes; the limit is %d", len(target), maxTarget)
	case err != nil || u.Hostname() == "" || defaultPorts[u.Scheme] == "":
		return nil, errors.New("the target is not an http or https URL")
	}
	port := cmp.Or(u.Port(), defaultPorts[u.Scheme])
	ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	_, err = g.allowed(ctx, net.JoinHostPort(u.Hostname(), port))
	return u, err
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}
