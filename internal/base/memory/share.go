package memory

import (
	"bytes"
	"slices"
)

// sharedBody is an answer that is being sent to one caller or more. The budget's lock guards users.
type sharedBody struct {
	body  []byte
	room  Room
	users int
}

// KeepOnly makes the room hold just a body that is about to be sent, and that nobody will change.
// If an equal one is being sent already it returns that, so slow readers of one answer share one copy.
func (r *Room) KeepOnly(body []byte) []byte {
	if r == nil || r.budget == nil || len(body) <= Large {
		r.Keep(len(body))
		return body
	}
	r.unshare()
	b := r.budget
	mine := &sharedBody{body: body, users: 1}
	b.mu.Lock()
	earlier := slices.Clone(b.shared)
	b.shared = append(b.shared, mine)
	b.add(&mine.room, int64(len(body)))
	b.add(r, -r.size.Load())
	b.unlock()
	r.shared = mine

	for _, other := range earlier {
		if bytes.Equal(other.body, body) && b.join(other) { // which is too slow to do under the lock
			r.unshare()
			r.shared = other
			break
		}
	}
	return r.shared.body
}

// join reports whether a body is still shared, and if so adds a user.
func (b *Budget) join(s *sharedBody) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.users == 0 {
		return false
	}
	s.users++
	return true
}

func (r *Room) unshare() {
	if r == nil || r.shared == nil {
		return
	}
	s := r.shared
	r.shared = nil
	b := r.budget
	b.mu.Lock()
	defer b.unlock()
	s.users--
	if s.users == 0 {
		b.add(&s.room, -int64(len(s.body)))
		b.shared = slices.DeleteFunc(b.shared, func(other *sharedBody) bool { return other == s })
	}
}
