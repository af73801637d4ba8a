package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	maxWait     = 300 * time.Second
	maxSchedule = 366 * 24 * time.Hour
)

// reference returns the request's Reference, or "" if it has none.
func (x *exchange) reference() (string, error) {
	given := slices.Compact(slices.Concat(x.r.Header["Reference"], x.r.Header["Idempotency-Key"]))
	switch {
	case len(given) == 0:
		return "", nil
	case len(given) > 1:
		return "", errors.New("the request has two different References (Idempotency-Key is one too)")
	}
	if err := wire.CheckReference(given[0]); err != nil {
		return "", err
	}
	return given[0], nil
}

// token returns the request's Token, or "" if it has none.
func (x *exchange) token() (string, error) {
	header := x.r.Header.Get("Token")
	token, ok := wire.ParseToken(header)
	if !ok && header != "" {
		return "", errors.New(`the Token header is new, or v="…" as an answer gave it`)
	}
	return token, nil
}

// anyReference is the Reference of a POST or a POLL, if it has a valid one.
func (x *exchange) anyReference() (reference string) {
	if x.r.Method == http.MethodPost || x.r.Method == wire.Poll {
		reference, _ = x.reference()
	}
	return reference
}

var secondsText = regexp.MustCompile(`^\d+(\.\d+)?s?$`)

// seconds reads a number of seconds, up to most.
func seconds(text string, most time.Duration) (time.Duration, bool) {
	if !secondsText.MatchString(text) {
		return 0, false
	}
	n, _ := strconv.ParseFloat(strings.TrimSuffix(text, "s"), 64) // out of range, it is infinite
	return time.Duration(min(n, most.Seconds()) * float64(time.Second)), true
}

// wait returns how long the caller wants to wait. Wait outranks Prefer, where a
// wait outranks respond-async, and what cannot be read is ignored (RFC 7240).
func (x *exchange) wait(usual time.Duration) (time.Duration, error) {
	if text := x.r.Header.Get("Wait"); text != "" {
		wait, ok := seconds(text, maxWait)
		if !ok {
			return 0, fmt.Errorf("the Wait header is a number of seconds, not %s", excerpt.Quote(text))
		}
		return wait, nil
	}
	for item := range x.items("Prefer") {
		preference, _, _ := strings.Cut(item, ";")
		switch name, value, _ := strings.Cut(preference, "="); strings.TrimSpace(name) {
		case "respond-async":
			usual = 0
		case "wait":
			if wait, ok := seconds(strings.Trim(value, `" `), maxWait); ok {
				return wait, nil
			}
		}
	}
	return usual, nil
}

// notBefore returns the time for which the call is scheduled, or the zero time.
func (x *exchange) notBefore() (at time.Time, err error) {
	text := x.r.Header.Get("Not-Before")
	if text == "" {
		return at, nil
	}
	if delay, ok := seconds(text, 2*maxSchedule); ok {
		at = time.Now().Add(delay)
	} else if at, err = http.ParseTime(text); err != nil {
		at, err = time.Parse(time.RFC3339, text)
		if err != nil {
			return at, fmt.Errorf("the Not-Before header is a number of seconds or an HTTP date, not %s", excerpt.Quote(text))
		}
	}
	if time.Until(at) > maxSchedule {
		return at, fmt.Errorf("the Not-Before header, %s, is over a year away (a number counts seconds from now)", excerpt.Quote(text))
	}
	return at, nil
}
