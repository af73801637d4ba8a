package units_test

import (
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]units.Size{
		"1024": 1024, "32 MiB": 32 << 20, "32mib": 32 << 20, "32M": 32 << 20, "32MB": 32e6, " 1.5 GiB ": 3 << 29, "7 B": 7,
		"": -1, "-1": -1, "1,5 MiB": -1, "MiB": -1, "1 PiB": -1, strings.Repeat("9", 30): -1,
	} {
		got := units.Size(-1)
		if err := got.UnmarshalText([]byte(text)); got != want || (err != nil) != (want < 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for size, want := range map[units.Size]string{12: "12 bytes", 32 << 20: "32 MiB", 32<<20 + 1: "32.1 MiB"} {
		if size.String() != want {
			t.Errorf("%d: got %v", size, size)
		}
	}
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "2s": 2 * time.Second, "1h30m": 90 * time.Minute, "30 days": 720 * time.Hour, "1.5 H": 90 * time.Minute, "250ms": 250 * time.Millisecond,
		"": -1, "5": -1, "-2s": -1, "2 months": -1, "999999w": -1,
	} {
		got := units.Duration{Duration: -1}
		if err := got.UnmarshalText([]byte(text)); got.Duration != want || (err != nil) != (want < 0) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func FuzzUnits(f *testing.F) {
	f.Add("1h30m")
	f.Add("32 MiB")
	f.Fuzz(func(t *testing.T, text string) {
		var size units.Size
		var duration units.Duration
		_, _ = size.UnmarshalText([]byte(text)), duration.UnmarshalText([]byte(text))
		if size < 0 || duration.Duration < 0 {
			t.Fatalf("%d, %v", size, duration)
		}
	})
}

func TestRates(t *testing.T) {
	for text, want := range map[string]float64{"5": 5, "100/s": 100, "30 per minute": 0.5, "5 / 10s": 0.5, "7200/H": 2, "0/s": 0, "1/0s": 0, "1/": 0, "-1": 0} {
		var r units.Rate
		if err := r.UnmarshalText([]byte(text)); (err != nil) != (want == 0) || err == nil && r.PerSecond() != want {
			t.Errorf("%q: got %v, %v", text, r, err)
		}
	}
}

func FuzzRate(f *testing.F) {
	f.Add("5/10s")
	f.Fuzz(func(t *testing.T, text string) {
		var r units.Rate
		if r.UnmarshalText([]byte(text)) == nil && !(r.PerSecond() > 0 && r.PerSecond() < 1e20) {
			t.Fatalf("got %v", r)
		}
	})
}
