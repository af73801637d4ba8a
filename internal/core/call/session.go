package call

import (
	"errors"
	"maps"
	"time"
)

const (
	// SessionIdle is how long a session lasts without a request.
	SessionIdle = 30 * time.Minute
	// sessionGrain is how stale a session's last use may be, so that a busy
	// session costs one write in that time, and not one for each request.
	sessionGrain = time.Second
	// maxSessionSize bounds a session's names and values together, in bytes.
	maxSessionSize = 64 << 10
)

// NewSession is the Session of a new call that asks for one to be made.
const NewSession = "new"

// Session is the state that one client's calls to one endpoint share.
type Session struct {
	// Token names the session. It is empty if there is no such session.
	Token            string
	Client, Endpoint string
	// Used is the time of the last request.
	Used time.Time
	// Keep is when the store may delete it. A call that is queued or running
	// needs its session after the Token has died.
	Keep time.Time
	// Values are a backend's cookies, or a handler's state.
	Values map[string]string
	// NewerFields are as in a [Record].
	NewerFields string
}

// SessionTransition is to a session what [Transition] is to a record.
type SessionTransition func(Session) (Session, error)

// Errors of session transitions.
var (
	ErrNoSession       = errors.New("there is no such session")
	ErrSessionTooLarge = errors.New("a session holds at most 64 KiB")
)

// Serves reports whether the session is alive for a request about a call.
func (s Session) Serves(key Key, now time.Time) bool {
	return s.Token != "" && s.Client == key.Client && s.Endpoint == key.Endpoint && now.Sub(s.Used) < SessionIdle+sessionGrain
}

// Covers reports whether [Use] would change nothing that is worth a write.
func (s Session) Covers(now, needed time.Time) bool {
	return now.Sub(s.Used) < sessionGrain && !s.Keep.Before(needed)
}

// Open makes a session for a call's client and endpoint, as used by [Use].
func Open(token string, key Key, now, needed time.Time) SessionTransition {
	return func(Session) (Session, error) {
		return Use(key, now, needed)(Session{Token: token, Client: key.Client, Endpoint: key.Endpoint, Used: now})
	}
}

// Use starts a live session's idle time again, and keeps it stored until needed.
func Use(key Key, now, needed time.Time) SessionTransition {
	return func(s Session) (Session, error) {
		if !s.Serves(key, now) {
			return s, ErrNoSession
		}
		s.Used = latest(s.Used, now)
		s.Keep = latest(s.Keep, latest(now.Add(SessionIdle), needed).Add(sessionGrain))
		return s, nil
	}
}

// Change sets a session's values one by one, so that calls which overlap do not
// undo each other.
func Change(changes map[string]string) SessionTransition {
	return func(s Session) (_ Session, err error) {
		if s.Token == "" {
			return s, ErrNoSession
		}
		s.Values, err = Merge(s.Values, changes)
		return s, err
	}
}

// Merge returns a session's values with changes, in which an empty value deletes.
func Merge(values, changes map[string]string) (map[string]string, error) {
	merged := map[string]string{}
	size := 0
	maps.Copy(merged, values)
	maps.Copy(merged, changes)
	maps.DeleteFunc(merged, func(_, value string) bool { return value == "" })
	for name, value := range merged {
		size += len(name) + len(value)
	}
	if size > maxSessionSize {
		return values, ErrSessionTooLarge
	}
	return merged, nil
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
