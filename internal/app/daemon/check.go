package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// probeTimeout bounds the asking of all the backends.
const probeTimeout = time.Minute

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
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	for i, e := range c.Endpoints {
		if warning := ignoredProxy(e); warning != "" {
			fmt.Fprintf(&text, "warning: %s\n", warning)
		}
		for _, lookup := range doubtfulLookups(e) {
			fmt.Fprintf(&text, "warning: %s: verify.method must only read, and %s is not listed as idempotent\n", e.Path, lookup)
		}
		if own := all.backends[e.Path]; probe && own != nil {
			failures = append(failures, probeEach(ctx, all.builder, e, own, &text), probeCheck(ctx, all.served[i]))
			failures = append(failures, probeMethodBackends(ctx, all.builder, e, &text))
		}
	}
	_, err = io.WriteString(out, text.String())
	return errors.Join(append(failures, err)...)
}

// doubtfulLookups are those that are missing from an endpoint's list of harmless methods, if it has one.
// Where the dialect names a call by its parameters, the method alone does not tell.
func doubtfulLookups(e config.Endpoint) (methods []string) {
	harmless := pattern.NewSet(e.Idempotent)
	if harmless.Empty() || e.Preset.Operation != nil {
		return nil
	}
	for _, m := range e.Methods {
		if m.Verify.IsSet() && !harmless.Has(cmp.Or(e.Aliases[m.Verify.Method], m.Verify.Method)) {
			methods = append(methods, m.Verify.Method)
		}
	}
	return methods
}

// probeEach asks every address, since a backend that has several answers if any one does.
func probeEach(ctx context.Context, b backendBuilder, e config.Endpoint, whole backend.Backend, report *strings.Builder) error {
	if e.Others == nil {
		return probeBackend(ctx, e, whole, report)
	}
	var failures []error
	for _, one := range e.EachAddress() {
		own, err := b.newBackend(one, nil)
		if err != nil {
			return err
		}
		one.Path += " at " + one.Address.String()
		failures = append(failures, probeBackend(ctx, one, own, report))
		own.Close()
	}
	return errors.Join(failures...)
}

func probeBackend(ctx context.Context, e config.Endpoint, own backend.Backend, report *strings.Builder) error {
	if e.Address.Protocol == address.Workers {
		fmt.Fprintf(report, "%s is not asked, since its workers dial in\n", e.Path)
		return nil
	}
	if pool, ok := own.(*workers.Pool); ok {
		if err := pool.Start(probeTimeout); err != nil {
			return err
		}
	}
	switch description, err := own.Describe(ctx, ""); {
	case wantsCredentials(err) && e.Credentials.PassThrough:
		fmt.Fprintf(report, "%s answers, and wants the credentials that its callers will send, "+
			"so the names of methods are not checked\n", e.Path)
	case err != nil:
		return fmt.Errorf("%s: %w", e.Path, err)
	default:
		fmt.Fprintf(report, "%s answers, and lists %s\n", e.Path, countMethods(len(description.Methods)))
		for _, warning := range warnings(e, description.Methods) {
			fmt.Fprintf(report, "  warning: %s\n", warning)
		}
	}
	return nil
}

// probeCheck finds out now what would otherwise show only when a caller logs in again.
func probeCheck(ctx context.Context, e *endpoint.Endpoint) error {
	if err := e.TestCheck(ctx, endpoint.Passed{}); errors.Is(err, endpoint.ErrOpenCheck) {
		return fmt.Errorf("%s: %w", e.Path, err)
	}
	return nil
}

// warnings are about settings that are valid, and seem to guard nothing.
func warnings(e config.Endpoint, listed []service.Method) (found []string) {
	if e.Address.IsRPC() && e.Dialect == "" {
		if guess := dialect.Guess(listed, e.Address.URL.Path); guess.Name != "" {
			found = append(found, fmt.Sprintf("it looks like %[1]s: set dialect = %[1]q", guess.Name))
		}
	}
	if len(listed) == 0 {
		return found
	}
	names := slices.Concat(e.Allow, e.Deny)
	for _, m := range e.Methods {
		names = append(names, m.Name...)
	}
	for _, name := range names {
		set := pattern.NewSet([]string{name})
		isListed := slices.ContainsFunc(listed, func(m service.Method) bool { return set.Has(m.Name) })
		if !isListed && e.Aliases[name] == "" && !strings.HasPrefix(name, "system.") {
			found = append(found, fmt.Sprintf("%q matches none of them", name))
		}
	}
	return found
}

func countMethods(n int) string {
	if n == 1 {
		return "1 method"
	}
	return fmt.Sprintf("%d methods", n)
}
