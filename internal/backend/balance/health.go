package balance

import (
	"cmp"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
)

// retries paces the calls that test an address which is down.
var retries = backoff.Policy{First: 250 * time.Millisecond, Most: 10 * time.Second}

// health is what this node's calls have found out about an address. It outlasts reloads.
type health struct {
	log *slog.Logger

	mu sync.Mutex
	standing
}

type standing struct {
	running  int
	attempts int64
	// down is why its last attempt failed. It then gets one call at retryAt, and others only if no address is up.
	down     string
	failures int
	retryAt  time.Time
	// heldUntil is how long it has asked to be left alone.
	heldUntil time.Time
	triedAt   time.Time
}

func (h *health) read() standing {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.standing
}

func (h *health) isUp() bool { return h.read().down == "" }

func (h *health) status(address string) call.AddressStatus {
	s := h.read()
	return call.AddressStatus{Address: address, Down: s.down, Running: s.running, Attempts: s.attempts, Tried: s.triedAt}
}

// begin counts an attempt. If it tests an address that is down, the next test is put off.
func (h *health) begin() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.running++
	if h.down != "" && !time.Now().Before(h.retryAt) {
		h.failures++
		h.retryAt = time.Now().Add(retries.After(h.failures))
	}
}

// abandon ends an attempt that shows nothing.
func (h *health) abandon() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.running--
}

// end learns from an attempt.
func (h *health) end(outcome call.Outcome) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.running--
	h.attempts++
	h.triedAt = time.Now()
	if !isAddressFault(outcome) {
		if h.down != "" {
			h.log.Info("an address of the backend is up")
		}
		h.down = ""
		h.failures = 0
		return
	}
	cause := cmp.Or(outcome.Cause, "it gave no answer")
	if h.down == "" {
		h.log.Warn("an address of the backend is down, and others will take its calls", "cause", cause)
		h.failures = 1
		h.retryAt = h.triedAt.Add(retries.After(h.failures))
	}
	h.down = cause
	if until := h.triedAt.Add(outcome.Delay); outcome.Verdict == call.Deferred && until.After(h.heldUntil) {
		h.heldUntil = until
	}
}

// isAddressFault reports whether an outcome speaks against the address, and not against the call. A loss
// does, or else an address that hangs up on every call would be the least busy, and would get them all.
func isAddressFault(outcome call.Outcome) bool {
	switch outcome.Verdict {
	case call.Answered:
		return false
	case call.Lost:
		return !outcome.Conclusive
	case call.Refused:
		isWrongAddress := outcome.Status == http.StatusNotFound || outcome.Status == http.StatusMethodNotAllowed
		return isWrongAddress || outcome.Status >= http.StatusInternalServerError
	default:
		return true
	}
}
