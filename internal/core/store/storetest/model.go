package storetest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// model is a store as a list of calls in their order of arrival.
type model []call.Record

func (m model) find(k call.Key) int {
	return slices.IndexFunc(m, func(r call.Record) bool { return r.Key == k })
}

// due returns the places of the calls that Claim would take, in order.
func (m model) due(seconds int) (places []int) {
	for i, r := range m {
		if r.State == call.Queued && !r.Due.After(at(seconds)) {
			places = append(places, i)
		}
	}
	slices.SortStableFunc(places, func(a, b int) int { return m[a].Due.Compare(m[b].Due) })
	return places
}

func (m model) expired(results, records int) model {
	for i, r := range m {
		if r.State == call.Done && r.Finished.Before(at(results)) {
			m[i], _ = call.Expire(0)(r)
		}
	}
	return slices.DeleteFunc(m, func(r call.Record) bool {
		return r.State.Final() && r.State != call.Done && r.Finished.Before(at(records))
	})
}

// testAgainstModel reuses a few References through a long history, so that
// each is forgotten and taken again many times.
func testAgainstModel(s *suite) {
	const keys = 40
	steps := 2500
	if testing.Short() { // as under the race detector
		steps = 400
	}
	random := rand.New(rand.NewPCG(1, 2))
	var m model
	replicas := []*replica{
		{},
		{filter: store.Filter{Attention: true}},
		{filter: store.Filter{Endpoint: endpoint, States: []call.State{call.Queued, call.Done}}},
		{filter: store.Filter{States: []call.State{call.Running}}},
	}
	for now := range steps {
		reference := random.IntN(keys)
		i := m.find(key(reference))
		switch roll := random.IntN(100); {
		case roll < 35:
			r := queued(reference)
			r.Due = at(now + random.IntN(9))
			r.Deadline = at(now + random.IntN(60))
			r.Provisional = roll%2 == 0
			if roll%3 == 0 {
				r = verifiable(r)
			}
			if roll == 1 {
				r = call.Doubt(r, "a copy", at(now))
			}
			_, created, err := s.store.Admit(s.Context(), r, store.Limits{})
			s.equal("admitted", []any{created, err}, []any{i < 0, nil})
			r.Request.Body = nil
			if created {
				m = append(m, r)
			}
		case roll < 45:
			s.claim(3, store.Limits{}, now)
			due := m.due(now)
			for _, i := range due[:min(3, len(due))] {
				m[i], _ = call.Start(at(now))(m[i])
			}
		case roll < 50:
			s.expire(now-20, now-40)
			m = m.expired(now-20, now-40)
		case roll == 50:
			s.restart()
		case i >= 0:
			outcome := call.Outcome{Verdict: call.Verdict(roll % 5), Result: call.Payload{Body: fmt.Append(nil, now)}}
			settle := call.Settle(m[i].Attempt, outcome, at(now))
			found := call.Finding{Evidence: call.Evidence(roll % 3), Result: outcome.Result, Quiet: time.Second}
			found.Then = call.Decision(roll % 4)
			next := call.NextStep{Delay: time.Second, MaxReruns: 1, Deadline: at(now + 30)}
			conclude := call.Conclude(m[i].Verification.Lookups, found, next, at(now))
			transitions := []call.Transition{
				settle, settle, settle, settle, call.Promise, call.Withdraw, call.Cancel(at(now)), call.Forget(at(0)),
				call.Rerun(at(now), at(now+30), ""), call.Resolve(outcome, "", at(now)), call.Resolve(outcome, "", at(now)),
				call.Release(at(now)), call.VerifyNow(time.Minute, at(now)), conclude, conclude,
			}
			transition := transitions[random.IntN(len(transitions))]
			want, wantErr := transition(m[i])
			got, err := s.store.Update(s.Context(), key(reference), transition)
			s.equal("updated", []any{got, errors.Is(err, wantErr)}, []any{want, true})
			m[i] = want
			if want.State == call.Withdrawn {
				m = slices.Delete(m, i, i+1)
			}
		}
		s.matches(m, keys)
		if roll := random.IntN(30); roll < 2*len(replicas) {
			s.follow(replicas[roll/2], roll%2 == 0, m)
		}
	}
}

func (s *suite) matches(m model, keys int) {
	var counts store.Counts
	for reference := range keys {
		var want call.Record
		if i := m.find(key(reference)); i >= 0 {
			want = m[i]
		}
		got, err := s.store.Get(s.Context(), key(reference))
		s.equal("record", []any{got, errors.Is(err, store.ErrNotFound)}, []any{want, want.State == 0})
		switch want.State {
		case call.Queued:
			counts.Queued++
		case call.Running:
			counts.Running++
		}
	}
	s.equal("counts", s.counts(), counts)
}
