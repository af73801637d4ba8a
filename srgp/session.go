package srgp

import (
	"context"
	"net/url"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// tokenWaitTimeout bounds how long calls wait for the first to bring a Token.
const tokenWaitTimeout = 2 * time.Second

// session is a client's Token.
type session struct {
	mu sync.Mutex
	// token is a secret, and means something only at the URL home.
	token, home string
	// pinned is the endpoint, if the user chose the token: then it is not replaced.
	pinned *url.URL
	// unsupported is whether the server has shown that it has no sessions.
	unsupported bool
	// isSrgpd is whether the server is an srgpd, which says when a Token is dead,
	// and holds no request for longer than it is asked.
	isSrgpd bool
	// opening is closed when the call that is asking for a Token has finished asking.
	opening chan struct{}
}

func (s *session) current() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token == wire.NewToken {
		return ""
	}
	return s.token
}

func (s *session) serverIsSrgpd() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.isSrgpd
}

func (s *session) disabled() bool { return s.unsupported || s.pinned != nil && s.token == "" }

// callSession is one call's use of the session that all of a client's calls share.
type callSession struct {
	*session
	// sentToken is what the call's last request carried, if anything.
	sentToken string
	// seenToken is the one that spared the next request from waiting for a session.
	seenToken string
	// isOpener is whether this call is asking for a Token on behalf of all.
	isOpener bool
	// renewed is whether this call has replaced a dead Token, which it does only once.
	renewed bool
}

// openOrWait reports whether this call is the one to open the session. If another is
// doing so, it waits: calls that each said "new" would each get their own.
func (s *callSession) openOrWait(ctx context.Context) bool {
	var timeout <-chan time.Time
	for {
		s.mu.Lock()
		needed := !s.disabled() && (s.token == "" || s.token == wire.NewToken)
		if needed && s.opening == nil {
			s.opening = make(chan struct{})
			s.isOpener = true
		}
		opening := s.opening
		s.seenToken = s.token
		s.mu.Unlock()
		if !needed || s.isOpener {
			return s.isOpener
		}
		if timeout == nil {
			timeout = time.After(tokenWaitTimeout)
		}
		select {
		case <-opening:
		case <-timeout:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// finishOpening wakes the calls that are waiting for this one to bring a Token.
func (s *callSession) finishOpening() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isOpener {
		close(s.opening)
		s.opening = nil
		s.isOpener = false
	}
}

// tokenFor returns what to send to a URL, if anything.
func (s *callSession) tokenFor(at *url.URL, mayOpen bool) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sentToken = ""
	switch {
	case s.disabled():
	case s.pinned != nil && s.token != wire.NewToken:
		// Another host is given one that it will refuse, and not the real one or none.
		s.sentToken = "withheld"
		if wire.SharesCredentials(s.pinned, at) || s.home == at.String() {
			s.sentToken = s.token
		}
	case s.token != "" && s.home == at.String():
		s.sentToken = s.token
	case mayOpen && s.seenToken != "" && s.home == at.String():
		// Another call has just found it dead. This one is refused too, and then waits for the session that all will share.
		s.sentToken = s.seenToken
	case mayOpen:
		s.sentToken = wire.NewToken
	}
	return s.sentToken
}

// learn keeps the Token that a 200 or a 202 brings, and what it shows of the server.
func (s *callSession) learn(reply *remote.Reply) {
	defer s.finishOpening()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isSrgpd = reply.Header.Get("Call-State") != ""
	token, given := wire.ParseToken(reply.Header.Get("Token"))
	if s.sentToken == "" {
		return
	}
	if !given {
		s.unsupported = s.sentToken == wire.NewToken && !s.isSrgpd
		return
	}
	home := reply.URL.String()
	replacedMeanwhile := s.token != "" && s.token != s.sentToken
	endpointMoved := s.pinned == nil && s.home != home
	if !replacedMeanwhile || endpointMoved {
		s.token = token
		s.home = home
	}
}

// renew reports whether a 403 may be for a Token that has died, and forgets that.
func (s *callSession) renew(reply *remote.Reply) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	namedSession := s.sentToken != "" && s.sentToken != wire.NewToken
	if !namedSession || s.pinned != nil || s.renewed {
		return false
	}
	if s.isSrgpd && reply.Header.Get("Token") != wire.NewToken {
		return false // the 403 is for something else
	}
	s.renewed = true
	if s.token == s.sentToken {
		s.token = ""
	}
	return true
}
