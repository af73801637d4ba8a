package daemon

import (
	"context"
	"errors"
	"strings"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/watch/compare"
)

// addMethodBackends builds those that an endpoint's methods name. Comparisons have connections of their own, and small replies.
func (all *endpoints) addMethodBackends(e config.Endpoint, parts *endpoint.Config) (err error) {
	for _, one := range e.EachAddress() {
		parts.Names = append(parts.Names, one.Address.String())
	}
	parts.Others = map[string]*endpoint.Endpoint{}
	parts.Compared = map[string]*endpoint.Endpoint{}
	small := all.builder
	small.maxReply = min(small.maxReply, compare.MaxMessage)
	for _, b := range e.MethodBackends {
		if b.Serves && err == nil {
			parts.Others[b.Address.String()], err = all.newMethodBackend(all.builder, b)
		}
		if b.Compares && err == nil {
			parts.Compared[b.Address.String()], err = all.newMethodBackend(small, b)
		}
	}
	return err
}

func (all *endpoints) newMethodBackend(builder backendBuilder, b *config.MethodBackend) (*endpoint.Endpoint, error) {
	built, err := builder.newBackend(b.Endpoint, nil)
	if err != nil {
		return nil, err
	}
	all.methodBackends = append(all.methodBackends, built)
	parts := all.shared
	parts.Backend = built
	parts.Preset = b.Preset
	parts.Identity = b.Identity()
	parts.Isolated = b.Isolated
	return endpoint.New(b.Endpoint.Endpoint, parts), nil
}

// probeMethodBackends asks each one that is not the endpoint's own.
func probeMethodBackends(ctx context.Context, builder backendBuilder, e config.Endpoint, report *strings.Builder) error {
	var failures []error
	for _, b := range e.MethodBackends {
		if b.Address.String() == e.Address.String() {
			continue
		}
		built, err := builder.newBackend(b.Endpoint, nil)
		if err != nil {
			return err
		}
		// It need have only its own methods, so the endpoint's other names are not looked for.
		probed := config.Endpoint{Address: b.Address}
		probed.Path = e.Path + " at " + b.Address.String()
		probed.Dialect = b.Dialect
		probed.Credentials = b.Credentials
		failures = append(failures, probeBackend(ctx, probed, built, report))
		built.Close()
	}
	return errors.Join(failures...)
}
