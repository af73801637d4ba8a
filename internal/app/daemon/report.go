package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// greet says where the daemon is, and how to try it. It is one write, so that a
// script that has read the first line finds the rest there.
func greet(out io.Writer, c *config.Config, address net.Addr) {
	var text strings.Builder
	scheme := "http://"
	curl := "curl "
	if c.TLS.Loaded != nil {
		scheme = "https://"
	}
	if c.Directory != nil {
		curl += `-H "Authorization: Bearer $KEY" `
	}
	fmt.Fprintf(&text, "srgpd %s is listening on %s%s\n", version.String(), scheme, address)
	summarise(&text, c)
	base := scheme + reachable(address)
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
func reachable(address net.Addr) string {
	if a, err := netip.ParseAddrPort(address.String()); err == nil && a.Addr().IsUnspecified() {
		return fmt.Sprint("127.0.0.1:", a.Port())
	}
	return address.String()
}

func summarise(text *strings.Builder, c *config.Config) {
	table := tabwriter.NewWriter(text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "  store\t%s\n", c.Place)
	for _, e := range c.Endpoints {
		what := "moved to " + e.MovedTo
		if e.MovedTo == "" {
			what = e.Address.String()
		}
		fmt.Fprintf(table, "  %s\t%s\n", e.Path, what)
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

// Check reports on settings that have loaded. With probe it also asks each
// backend for its methods. It leaves the store alone, so a daemon may be running.
func Check(ctx context.Context, c *config.Config, probe bool, out io.Writer) error {
	all, err := newEndpoints(c, nil, slog.New(slog.DiscardHandler), endpoints{})
	if err != nil {
		return err
	}
	defer all.close(endpoints{})
	var text strings.Builder
	fmt.Fprintf(&text, "The configuration is valid. srgpd would listen on %s\n", c.Listen)
	summarise(&text, c)
	var failures []error
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for i, e := range all.served {
		if !probe || e.Backend == nil {
			continue
		}
		if c.Endpoints[i].Address.Protocol == "workers" {
			fmt.Fprintf(&text, "%s is not asked, since its workers dial in\n", e.Path)
			continue
		}
		if pool := all.pools[e.Path]; pool != nil {
			failures = append(failures, pool.Start(time.Minute))
		}
		switch description, err := e.Backend.Describe(ctx, ""); {
		case wantsCredentials(err) && e.PassCredentials:
			fmt.Fprintf(&text, "%s answers, and wants the credentials that its callers will send\n", e.Path)
		case err != nil:
			failures = append(failures, fmt.Errorf("%s: %w", e.Path, err))
		default:
			fmt.Fprintf(&text, "%s answers, and lists %d methods\n", e.Path, len(description.Methods))
			for _, doubt := range doubts(c.Endpoints[i], description.Methods) {
				fmt.Fprintf(&text, "  warning: %s\n", doubt)
			}
		}
	}
	_, err = io.WriteString(out, text.String())
	return errors.Join(append(failures, err)...)
}

// doubts are about settings that are valid, and seem to guard nothing.
func doubts(e config.Endpoint, listed []service.Method) (found []string) {
	if e.Address.Protocol == "xmlrpc" && e.Dialect == "" {
		if guess := dialect.Guess(listed, e.Address.URL.Path); guess.Name != "" {
			found = append(found, fmt.Sprintf("it looks like %[1]s: set dialect = %[1]q", guess.Name))
		}
	}
	names := slices.Concat(e.Allow, e.Deny)
	for _, m := range e.Methods {
		names = append(names, m.Name...)
	}
	for _, name := range names {
		set := pattern.NewSet([]string{name})
		if len(listed) > 0 && e.Aliases[name] == "" && !strings.HasPrefix(name, "system.") && !slices.ContainsFunc(listed, func(m service.Method) bool { return set.Has(m.Name) }) {
			found = append(found, fmt.Sprintf("%q matches none of them", name))
		}
	}
	return found
}
