// Package units reads and writes sizes and durations as people type them.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// Size is a number of bytes.
type Size int64

var (
	sizeText = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([kmg]i?)?b?$`)
	// A bare K, M or G is binary, as in nginx and most other tools.
	sizeUnits = map[string]float64{"": 1, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}
	// KB, MB and GB are decimal.
	decimalUnits = map[string]float64{"kb": 1e3, "mb": 1e6, "gb": 1e9}
)

// UnmarshalText reads "32 MiB", "1.5GB", "64k" or a number of bytes.
func (s *Size) UnmarshalText(text []byte) error {
	typed := strings.ToLower(strings.TrimSpace(string(text)))
	m := sizeText.FindStringSubmatch(typed)
	if m == nil {
		return fmt.Errorf(`%s is not a size such as "32 MiB"`, excerpt.Quote(text))
	}
	unit := sizeUnits[m[2]]
	if decimal, ok := decimalUnits[typed[max(len(typed)-2, 0):]]; ok {
		unit = decimal
	}
	n, err := strconv.ParseFloat(m[1], 64)
	if err != nil || n*unit >= math.MaxInt64 {
		return fmt.Errorf("%s is too large", excerpt.Quote(text))
	}
	*s = Size(n * unit)
	return nil
}

// String rounds up, so that a size over a limit never reads as the limit.
func (s Size) String() string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if scale := Size(1) << (30 - 10*i); s >= scale {
			tenths := math.Ceil(float64(s) / float64(scale) * 10)
			return strconv.FormatFloat(tenths/10, 'f', -1, 64) + " " + unit
		}
	}
	return fmt.Sprintf("%d bytes", int64(s))
}

// Duration is a length of time that is never negative.
type Duration struct{ time.Duration }

var (
	durationPart  = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)\s*`)
	durationUnits = func() map[string]time.Duration {
		units := map[string]time.Duration{}
		for names, unit := range map[string]time.Duration{
			"ms":                        time.Millisecond,
			"s sec secs second seconds": time.Second,
			"m min mins minute minutes": time.Minute,
			"h hr hrs hour hours":       time.Hour,
			"d day days":                24 * time.Hour,
			"w week weeks":              7 * 24 * time.Hour,
		} {
			for name := range strings.FieldsSeq(names) {
				units[name] = unit
			}
		}
		return units
	}()
)

// UnmarshalText reads "500ms", "2s", "1h30m" or "30 days". Only 0 may lack a unit.
func (d *Duration) UnmarshalText(text []byte) error {
	const longest = 100 * 365 * 24 * time.Hour
	total := 0.0
	rest := strings.ToLower(strings.TrimSpace(string(text)))
	if rest == "0" {
		d.Duration = 0
		return nil
	}
	for {
		m := durationPart.FindStringSubmatch(rest)
		if m == nil || durationUnits[m[2]] == 0 {
			return fmt.Errorf(`%s is not a duration such as "2s", "10m", "24h" or "30d"`, excerpt.Quote(text))
		}
		n, _ := strconv.ParseFloat(m[1], 64) // out of range, it is infinite
		total += n * float64(durationUnits[m[2]])
		if total > float64(longest) {
			return fmt.Errorf("%s is over 100 years", excerpt.Quote(text))
		}
		rest = rest[len(m[0]):]
		if rest == "" {
			d.Duration = time.Duration(total)
			return nil
		}
	}
}

// String writes the largest unit that divides the duration.
func (d Duration) String() string {
	for _, unit := range []string{"d", "h", "m", "s"} {
		if length := durationUnits[unit]; d.Duration >= length && d.Duration%length == 0 {
			return fmt.Sprintf("%d%s", d.Duration/length, unit)
		}
	}
	return d.Duration.String()
}
