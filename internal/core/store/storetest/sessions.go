package storetest

import (
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

func (s *suite) session(token string) call.Session {
	session, err := s.store.Session(s.Context(), token)
	s.must(err)
	return session
}

func (s *suite) expireKept(now time.Time) {
	for more := true; more; {
		var err error
		more, err = s.store.ExpireKept(s.Context(), now)
		s.must(err)
	}
}

func testSessions(s *suite) {
	const many = 700
	owner := call.Key{Client: "c", Endpoint: endpoint}
	err := s.store.UpdateSession(s.Context(), "0", call.Use(owner, at(0), at(0)))
	s.equal("using a missing session", []any{errors.Is(err, call.ErrNoSession), s.session("0")}, []any{true, call.Session{}})
	s.together(many, func(i int) error {
		return s.store.UpdateSession(s.Context(), fmt.Sprint(i), call.Open(fmt.Sprint(i), owner, at(0), at(0)))
	})
	s.together(20, func(i int) error {
		return s.store.UpdateSession(s.Context(), "0", call.Change(map[string]string{fmt.Sprint(i): "\x00\xff"}))
	})
	s.must(s.store.UpdateSession(s.Context(), "0", call.Use(owner, at(60), at(9000))))
	s.restart()
	got := s.session("0")
	s.equal("the session", []any{got.Serves(owner, at(1850)), got.Used}, []any{true, at(60)})
	s.equal("its values", []any{len(got.Values), got.Values["7"]}, []any{20, "\x00\xff"})

	s.expireKept(at(9000))
	for i := range many {
		s.equal("kept", s.session(fmt.Sprint(i)).Token != "", i == 0)
	}
	s.expireKept(at(9002))
	s.equal("at last", s.session("0"), call.Session{})
}
