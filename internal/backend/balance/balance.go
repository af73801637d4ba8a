// Package balance makes one backend of several that serve the same calls, each at an address of its own.
package balance

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/description"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// Member is the way out to one address. Its Address is stored with calls, and shown to operators.
type Member struct {
	Address string
	backend.Backend
}

// Backend is a [backend.Backend]. Its members must all speak one protocol.
//
// It is of use with one member too: a call that belongs to an address which is no longer listed must not be sent there.
type Backend struct {
	members         []*member
	keepsReferences bool
	// removed are the addresses that a reload took out while they had calls.
	removed []*member
	// choosing is held from a choice until it has been counted. It guards turn, by which equals take calls in rotation.
	choosing sync.Mutex
	turn     int
}

type member struct {
	Member
	*health
}

// New takes over what old, which may be any backend or nil, knows of the same addresses.
func New(members []Member, old backend.Backend, log *slog.Logger) backend.Backend {
	b := &Backend{keepsReferences: members[0].Capabilities().KeepsReferences}
	before, _ := old.(*Backend)
	if listing, ok := old.(lister); ok {
		before = listing.Backend
	}
	for _, m := range members {
		added := &member{Member: m, health: &health{log: log.With("address", m.Address)}}
		if known := before.find(m.Address); known != nil {
			added.health = known.health
		}
		b.members = append(b.members, added)
	}
	if before != nil {
		for _, m := range slices.Concat(before.members, before.removed) {
			if b.find(m.Address) == nil && m.read().running > 0 {
				b.removed = append(b.removed, m)
			}
		}
	}
	if _, ok := members[0].Backend.(description.Lister); ok {
		return lister{b}
	}
	return b
}

// lister is a [description.Lister], as its members are.
type lister struct{ *Backend }

// List implements [description.Lister].
func (l lister) List(ctx context.Context, header call.Header) (methods []service.Method, err error) {
	l.askAny(ctx, func(m *member) error {
		methods, err = m.Backend.(description.Lister).List(ctx, header)
		return err
	})
	return methods, err
}

// find returns nil for an address that is not listed.
func (b *Backend) find(address string) *member {
	if b == nil {
		return nil
	}
	if i := slices.IndexFunc(b.members, func(m *member) bool { return m.Address == address }); i >= 0 {
		return b.members[i]
	}
	return nil
}

// Capabilities implements [backend.Backend].
func (b *Backend) Capabilities() call.Capabilities {
	can := b.members[0].Capabilities()
	if len(b.members)+len(b.removed) > 1 {
		can.Addresses = b.addresses
	}
	return can
}

func (b *Backend) addresses() (all []call.AddressStatus) {
	for _, m := range b.members {
		all = append(all, m.status(m.Address))
	}
	for _, m := range b.removed {
		if status := m.status(m.Address); status.Running > 0 {
			status.Draining = true
			all = append(all, status)
		}
	}
	return all
}

// Format implements [backend.Backend].
func (b *Backend) Format() call.Format { return b.members[0].Format() }

// Describe implements [backend.Backend].
func (b *Backend) Describe(ctx context.Context, header call.Header) (described service.Description, err error) {
	b.askAny(ctx, func(m *member) error {
		described, err = m.Describe(ctx, header)
		return err
	})
	return described, err
}

// askAny puts a harmless question to one address after another, those that are up first, until one answers.
func (b *Backend) askAny(ctx context.Context, ask func(*member) error) {
	for left := slices.Clone(b.members); len(left) > 0; {
		i := max(slices.IndexFunc(left, (*member).isUp), 0)
		unanswered, failed := errors.AsType[*backend.UnansweredError](ask(left[i]))
		if !failed || !isAddressFault(unanswered.Outcome) || ctx.Err() != nil {
			return
		}
		left = slices.Delete(left, i, i+1)
	}
}

// Close implements [backend.Backend].
func (b *Backend) Close() {
	for _, m := range b.members {
		m.Close()
	}
}
