package daemon

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"text/tabwriter"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/base/version"
)

// greet says where the daemon is, and how to try it. It is one write, so that a
// script that has read the first line finds the rest there.
func greet(out io.Writer, c *config.Config, listening net.Addr) {
	var text strings.Builder
	scheme := "http://"
	curl := "curl "
	if c.TLS.Loaded != nil {
		scheme = "https://"
	}
	if c.Directory != nil {
		curl += `-H "Authorization: Bearer $KEY" `
	}
	fmt.Fprintf(&text, "srgpd %s is listening on %s%s\n", version.String(), scheme, listening)
	summarise(&text, c)
	base := scheme + reachable(listening)
	var try string
	if len(c.Endpoints) > 0 {
		try = curl + base + c.Endpoints[0].Path
	} else {
		try = curl + base + c.Proxies[0].Path
	}
	for _, e := range c.Endpoints {
		if e.Backend == config.DemoBackend {
			try = curl + `-H 'Reference: try-1' -d '{"method":"demo.echo","params":["hello"]}' ` + base + e.Path
		}
	}
	fmt.Fprintf(&text, "The console is at %s/_/console/\nTry:\n  %s\n", base, try)
	_, _ = io.WriteString(out, text.String()) // the log has the address too
}

// reachable turns "all addresses" into one that can be dialled.
func reachable(listening net.Addr) string {
	if a, err := netip.ParseAddrPort(listening.String()); err == nil && a.Addr().IsUnspecified() {
		return fmt.Sprint("127.0.0.1:", a.Port())
	}
	return listening.String()
}

func summarise(text *strings.Builder, c *config.Config) {
	table := tabwriter.NewWriter(text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "  store\t%s\n", c.Place)
	for _, e := range c.Endpoints {
		what := "moved to " + e.MovedTo
		if e.MovedTo == "" {
			what = e.Address.String()
			for _, other := range e.Others {
				what += ", " + other.Address.String()
			}
		}
		fmt.Fprintf(table, "  %s\t%s\n", e.Path, what)
		for _, m := range e.Methods {
			if m.Backend != "" {
				fmt.Fprintf(table, "    %s\t%s\n", strings.Join(m.Name, ", "), m.Backend)
			}
			if m.Compare != "" {
				fmt.Fprintf(table, "    %s\tcompared with %s\n", strings.Join(m.Name, ", "), m.Compare)
			}
		}
	}
	for _, p := range c.Proxies {
		fmt.Fprintf(table, "  %s\tproxy to %s://%s%s\n", p.Path, p.Target.Scheme, p.Target.Host, p.Target.EscapedPath())
	}
	var names []string
	for _, client := range c.Clients {
		names = append(names, client.Name)
	}
	if names != nil {
		fmt.Fprintf(table, "  clients\t%s\n", strings.Join(names, ", "))
	}
	_ = table.Flush() // into memory
}
