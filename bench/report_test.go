//go:build linux

package main

import (
	"strings"
	"testing"
)

// The ranks are those in any table of the sign test.
func TestTheMediansInterval(t *testing.T) {
	for n, want := range map[int]interval{5: {}, 6: {1, 6}, 10: {2, 9}, 20: {6, 15}, 41: {14, 28}, 100: {40, 61}} {
		var ranks []float64
		for rank := range n {
			ranks = append(ranks, float64(rank+1))
		}
		if got, ok := medianInterval(ranks); got != want || ok != (n > 5) {
			t.Errorf("of %d values: got %v, want %v", n, got, want)
		}
	}
}

func TestALossIsCalledOnlyWhenItIsClear(t *testing.T) {
	for _, c := range []struct {
		unit        string
		least, most float64
		want        string
	}{
		{perSecond, 0.90, 0.94, "**yes**"},
		{perSecond, 0.90, 0.99, "cannot tell"},
		{perSecond, 0.96, 1.30, "no"},
		{" ms", 1.06, 1.10, "**yes**"},
		{" ms", 1.01, 1.10, "cannot tell"},
		{" ms", 0.70, 1.04, "no"},
	} {
		var measured result
		for range 10 {
			measured.add(c.least, 1)
			measured.add(c.most, 1)
		}
		if line := (row{unit: c.unit}).besideBaseline(measured); !strings.HasSuffix(line, "| "+c.want+" |") {
			t.Errorf("%+v: %s", c, line)
		}
	}
}
