package units

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// Rate is so many in a length of time. The zero value is no rate.
type Rate struct {
	Count int
	Per   Duration
}

// rateText captures a count, and the number and the unit of a duration.
var rateText = regexp.MustCompile(`^([1-9]\d{0,8})(?:\s*(?:/|per )\s*(\d*)(.+))?$`)

// UnmarshalText reads "100/s", "30 per minute", "5/10s", or a number a second.
func (r *Rate) UnmarshalText(text []byte) error {
	m := rateText.FindStringSubmatch(strings.ToLower(strings.TrimSpace(string(text))))
	if m == nil {
		return errNotRate(text)
	}
	r.Count, _ = strconv.Atoi(m[1]) // it has at most nine digits
	per := cmp.Or(m[2], "1") + cmp.Or(m[3], "s")
	if r.Per.UnmarshalText([]byte(per)) != nil || r.Per.Duration <= 0 {
		return errNotRate(text)
	}
	return nil
}

func errNotRate(text []byte) error {
	return fmt.Errorf(`%s is not a rate such as "100/s" or "30/min"`, excerpt.Quote(text))
}

// PerSecond returns the rate as a number.
func (r Rate) PerSecond() float64 {
	if r.Count == 0 {
		return 0
	}
	return float64(r.Count) / r.Per.Seconds()
}

// Interval is the time from one to the next, rounded up so that the rate is never passed. There must be a rate.
func (r Rate) Interval() time.Duration {
	count := time.Duration(r.Count)
	return (r.Per.Duration + count - 1) / count
}
