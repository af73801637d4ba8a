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

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	maxWait     = 300 * time.Second
	maxSchedule = 366 * 24 * time.Hour
)

// callHeaders are those that a POST and a POLL share. Each is empty if the request has none.
type callHeaders struct {
	reference, token string
	wait             time.Duration
}

// readHeaders reports all that is wrong at once.
func (x *exchange) readHeaders(usualWait time.Duration) (callHeaders, error) {
	reference, referenceErr := x.reference()
	token, tokenErr := x.token()
	wait, waitErr := x.wait(usualWait)
	return callHeaders{reference, token, wait}, errors.Join(referenceErr, tokenErr, waitErr)
}

// token returns the request's Token, or "" if it has none.
func (x *exchange) token() (string, error) {
	header := x.R.Header.Get("Token")
	token, ok := wire.ParseToken(header)
	if !ok && header != "" {
		return "", errors.New(`the Token header is new, or v="…" as an answer gave it`)
	}
	return token, nil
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
	if text := x.R.Header.Get("Wait"); text != "" {
		wait, ok := seconds(text, maxWait)
		if !ok {
			return 0, fmt.Errorf("the Wait header is a number of seconds, not %s", excerpt.Quote(text))
		}
		return wait, nil
	}
	for item := range x.Items("Prefer") {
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

// orderKey returns the key of the call's line, or "" if its caller names none.
func (x *exchange) orderKey() (string, error) {
	given := x.R.Header["Order-Key"]
	if len(given) == 0 {
		return "", nil
	}
	if slices.ContainsFunc(given, func(key string) bool { return key != given[0] }) {
		return "", errors.New("the request has two different Order-Keys, and a call can be in only one line")
	}
	return given[0], wire.CheckOrderKey(given[0])
}

// notBefore returns the time for which the call is scheduled, or the zero time.
func (x *exchange) notBefore(c *clock.Clock) (time.Time, error) {
	text := x.R.Header.Get("Not-Before")
	if text == "" {
		return time.Time{}, nil
	}
	at, err := parseTime(text, c)
	switch {
	case err != nil:
		return at, fmt.Errorf("the Not-Before header is a number of seconds or an HTTP date, not %s", excerpt.Quote(text))
	case c.Until(at) > maxSchedule:
		return at, fmt.Errorf("the Not-Before header, %s, is over a year away (a number counts seconds from now)",
			excerpt.Quote(text))
	}
	return at, nil
}

// parseTime reads seconds from now, an HTTP date, or RFC 3339.
func parseTime(text string, c *clock.Clock) (time.Time, error) {
	if delay, ok := seconds(text, 2*maxSchedule); ok {
		return c.Now().Add(delay), nil
	}
	at, err := http.ParseTime(text)
	if err != nil {
		at, err = time.Parse(time.RFC3339, text)
	}
	return c.FromCalendar(at), err
}
