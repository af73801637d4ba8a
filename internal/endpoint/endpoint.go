// Package endpoint stands between messages and records. It turns what a caller
// sent into a call for the engine, by the endpoint's policy. It knows no HTTP, and
// asks of a format only what it can do.
package endpoint

import (
	"cmp"
	"context"
	"sync"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/description"
	"github.com/srgpd/srgpd/internal/backend/system"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
)

// Config is what an endpoint needs beside its settings.
type Config struct {
	// Backend is nil for an endpoint that takes no new calls, and only answers for old ones.
	Backend backend.Backend
	// Preset is the settings' dialect, with their own spellings.
	Preset dialect.Preset
	// Expressions are those of the settings, compiled, by their source.
	Expressions map[string]Expression
	// Codec reads and converts calls, within the limits on requests.
	Codec    *format.Codec
	MaxReply units.Size
	// Secret keys the fingerprints.
	Secret []byte

	// Names are the addresses of Backend. Others and Compared are those that methods name, by their addresses.
	Names            []string
	Others, Compared map[string]*Endpoint
	// Isolated is for one of those that must not be sent what callers bring for the endpoint's own backend.
	Isolated bool
	// Identity has the settings that can change which records Backend shows. It may hold secrets.
	Identity string
}

// identitySize is enough to tell one endpoint's settings from the next, and is stored with every unfinished call.
const identitySize = 8

// Endpoint is a path's settings at work.
type Endpoint struct {
	settings.Endpoint
	// backend has system.* around the one in the Config, or is nil.
	backend      backend.Backend
	descriptions *description.Cache
	// hasMethod is as in the backend's [call.Capabilities].
	hasMethod func(name string) bool
	// These are as in the Config.
	names            []string
	others, compared map[string]*Endpoint
	isolated         bool
	// identity is a short hash of the Config's.
	identity string

	codec    *format.Codec
	style    call.Style
	dialect  dialect.Preset
	secret   []byte
	maxReply units.Size
	hashers  sync.Pool
	// checks bounds the checks of credentials that are under way.
	checks chan struct{}

	rule        pattern.Rule
	idempotent  pattern.Set
	tables      []methodTable
	expressions map[string]Expression
	hasGuards   bool
	hasOrderBy  bool
	// retriesFaults is whether any guard needs to know that an answer was a fault.
	retriesFaults bool
}

// New connects to nothing. The endpoint does not own its backend.
func New(s settings.Endpoint, c Config) *Endpoint {
	e := &Endpoint{
		Endpoint:    s,
		names:       c.Names,
		others:      c.Others,
		compared:    c.Compared,
		isolated:    c.Isolated,
		codec:       c.Codec,
		style:       call.Style{Dialect: string(c.Preset.Write)},
		dialect:     c.Preset,
		checks:      make(chan struct{}, maxChecks),
		expressions: c.Expressions,
		secret:      c.Secret,
		maxReply:    c.MaxReply,
		rule:        pattern.NewRule(s.Allow, s.Deny),
		idempotent:  pattern.NewSet(s.Idempotent),
	}
	if s.Timezone != "UTC" { // which is stored as no zone
		e.style.Zone = s.Timezone
	}
	for _, m := range s.Methods {
		e.tables = append(e.tables, methodTable{m, pattern.NewSet(m.Name)})
		e.hasGuards = e.hasGuards || m.IsSet()
		e.hasOrderBy = e.hasOrderBy || m.OrderBy != ""
		e.retriesFaults = e.retriesFaults || !m.RetryFaults.Empty()
	}
	if c.Identity != "" {
		e.identity = e.HashCredentials(c.Identity)[:identitySize]
	}
	if c.Backend != nil {
		e.hasMethod = c.Backend.Capabilities().HasMethod
		e.descriptions = description.NewCache(c.Backend)
		e.backend = &system.Backend{Backend: c.Backend, Descriptions: e.descriptions, MaxReply: c.MaxReply}
	}
	return e
}

// HasBackend reports whether the endpoint can run calls.
func (e *Endpoint) HasBackend() bool { return e.backend != nil }

// MaxReply bounds an answer.
func (e *Endpoint) MaxReply() units.Size { return e.maxReply }

// Capabilities are those of the backend, which the endpoint must have.
func (e *Endpoint) Capabilities() call.Capabilities { return e.backend.Capabilities() }

// Send is the engine's way to the backend, which the endpoint must have.
func (e *Endpoint) Send(ctx context.Context, d call.Delivery) (outcome call.Outcome) {
	if d.Backend == "" {
		outcome = e.backend.Send(ctx, d)
	} else {
		outcome = e.sendRouted(ctx, d)
	}
	if d.Verification.Window > 0 && cmp.Or(e.others[d.Backend], e).isPresumedRefusal(outcome) {
		return call.Outcome{Verdict: call.Lost, Cause: outcome.Cause + ", which may be a wrong address or a proxy's error page"}
	}
	// A glance is enough for the console. retry_faults acts on the result, so for that every answer is read.
	mustKnow := e.retriesFaults && d.Reference != ""
	if outcome.Verdict == call.Answered && (mustKnow || format.MayBeFault(outcome.Result)) {
		if fault := answers.Fault(outcome.Result); fault != nil {
			outcome.Faulted = true
			outcome.FaultCode = fault.Code
		}
	}
	if !format.Of(d.Format).Synchronous {
		outcome.RefusalBody = "" // any other caller is told of a refusal by a fault
	}
	return outcome
}

// unalias returns the backend's name for a method.
func (e *Endpoint) unalias(method string) string { return cmp.Or(e.Aliases[method], method) }
