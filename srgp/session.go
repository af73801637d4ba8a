package srgp

import (
	"context"
	"net/url"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// openingPatience bounds how long calls wait for the first to bring a Token.
const openingPatience = 2 * time.Second

// session is a client's Token.
type session struct {
	mu sync.Mutex
	// token is a secret, and means something only at the URL home.
	token, home string
	// pinned is the endpoint, if the user chose the token: then it is not replaced.
	pinned *url.URL
	// ignored is whether the server has shown that it has no sessions.
	ignored bool
	// explicit is whether the server is an srgpd, which says when a Token is dead,
	// and holds no request for longer than it is asked.
	explicit bool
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

func (s *session) isExplicit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.explicit
}

func (s *session) disabled() bool { return s.ignored || s.pinned != nil && s.token == "" }

// ticket is one call's dealings with the session.
type ticket struct {
	*session
	sent            string
	opener, renewed bool
}

// take reports whether this call is the one to open the session. If another is
// doing so, it waits: calls that each said "new" would each get their own.
func (t *ticket) take(ctx context.Context) bool {
	var patience <-chan time.Time
	for {
		t.mu.Lock()
		needed := !t.disabled() && (t.token == "" || t.token == wire.NewToken)
		if needed && t.opening == nil {
			t.opening = make(chan struct{})
			t.opener = true
		}
		opening := t.opening
		t.mu.Unlock()
		if !needed || t.opener {
			return t.opener
		}
		if patience == nil {
			patience = time.After(openingPatience)
		}
		select {
		case <-opening:
		case <-patience:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

func (t *ticket) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.opener {
		close(t.opening)
		t.opening = nil
		t.opener = false
	}
}

// tokenFor returns what to send to a URL, if anything.
func (t *ticket) tokenFor(at *url.URL, mayOpen bool) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent = ""
	switch {
	case t.disabled():
	case t.pinned != nil && t.token != wire.NewToken:
		// Another host is given one that it will refuse, and not the real one or none.
		t.sent = "withheld"
		if wire.SharesCredentials(t.pinned, at) || t.home == at.String() {
			t.sent = t.token
		}
	case t.token != "" && t.home == at.String():
		t.sent = t.token
	case mayOpen:
		t.sent = wire.NewToken
	}
	return t.sent
}

// learn takes in a 200 or a 202.
func (t *ticket) learn(reply *remote.Reply) {
	defer t.release()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.explicit = reply.Header.Get("Call-State") != ""
	token, given := wire.ParseToken(reply.Header.Get("Token"))
	switch home := reply.URL.String(); {
	case t.sent == "":
	case !given:
		t.ignored = t.sent == wire.NewToken && !t.explicit
	case t.token == "" || t.token == t.sent || t.pinned == nil && t.home != home:
		t.token = token
		t.home = home
	}
}

// renew reports whether a 403 may be for a Token that has died, and forgets that.
func (t *ticket) renew(reply *remote.Reply) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sent == "" || t.sent == wire.NewToken || t.pinned != nil || t.renewed || t.explicit && reply.Header.Get("Token") != wire.NewToken {
		return false
	}
	t.renewed = true
	if t.token == t.sent {
		t.token = ""
	}
	return true
}
