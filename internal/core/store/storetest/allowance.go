package storetest

import (
	"errors"
	"strings"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func testAllowance(s *suite) {
	large := strings.Repeat("x", memory.Large)
	budget := memory.NewBudget("")
	budget.Configure(64<<20, 0)
	// inRoom runs a read that must first be refused, and must pass once there is room.
	inRoom := func(what string, read func(room *memory.Room) (body []byte, err error)) {
		var room memory.Room
		room.Open(s.Context(), budget)
		defer room.Release()
		_, err := read(&room)
		unread, ok := errors.AsType[*memory.UnreadError](err)
		if !ok || unread.Size < len(large) {
			s.Fatalf("%s, without room: %v", what, err)
		}
		s.must(room.Allow(s.Context(), unread))
		body, err := read(&room)
		s.must(err)
		s.equal(what+" is whole", string(body) == large, true)
	}

	s.admit(queued("small"))
	r := queued("large")
	r.Request.Body = []byte(large)
	s.admit(r)
	claim := func(room *memory.Room) ([]byte, error) {
		claimed, _, err := s.store.Claim(room.Context(), store.Turn{Endpoint: endpoint}, 5, store.Limits{}, at(1))
		if len(claimed) != 1 {
			return nil, err
		}
		return claimed[0].Request.Body, err
	}
	var room memory.Room
	room.Open(s.Context(), budget)
	body, err := claim(&room)
	s.must(err)
	s.equal("a claim stops short of a large request", string(body), "request small")
	inRoom("a claimed request", claim)

	s.update("large", call.PromiseCallback("target", "receiver", at(1)))
	s.update("large", answer(large, 2))
	inRoom("a result", func(room *memory.Room) ([]byte, error) {
		r, err := s.store.Get(room.Context(), key("large"))
		return r.Result.Body, err
	})
	inRoom("a callback's result", func(room *memory.Room) ([]byte, error) {
		claimed, _, err := s.store.ClaimCallbacks(room.Context(), "receiver", 5, at(3))
		if len(claimed) != 1 {
			return nil, err
		}
		return claimed[0].Result.Body, err
	})
}
