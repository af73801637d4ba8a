package daemon

import "testing"

func TestGarbageGrowsWithCallsAndNotWithLargeMessages(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct{ setting, live, calls, want int64 }{
		"idle":                       {512, 16, 0, 32},
		"some hundred calls":         {512, 16, 384, 80},
		"thousands":                  {512, 100, 4000, 160},
		"thousands in little memory": {64, 100, 4000, 48},
		"large messages":             {512, 400, 4, 100},
	} {
		percent := gcPercent(c.setting*mib, c.live*mib, c.calls)
		if got := int64(percent) * c.live / 100; got != c.want {
			t.Errorf("%s: %d MiB of garbage may gather, want %d", name, got, c.want)
		}
	}
}
