//go:build linux

package main

import (
	"fmt"
	"slices"
	"strconv"
)

// row is one line of the table, with a figure for each side in each round.
type row struct {
	work, beside, unit, aim string
	ours, theirs            []float64
}

func (r *row) add(ours, theirs float64) {
	r.ours = append(r.ours, ours)
	r.theirs = append(r.theirs, theirs)
}

func median(figures []float64) float64 { return slices.Sorted(slices.Values(figures))[len(figures)/2] }

// short rounds to three digits.
func short(figure float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(figure, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// print takes the ratio round by round, so that a machine whose speed drifts moves both sides.
func (r *row) print() {
	if r.ours == nil {
		fmt.Printf("| %s | %s | | | not run | %s |\n", r.work, r.beside, r.aim)
		return
	}
	var ratios []float64
	for i := range r.ours {
		ratios = append(ratios, r.ours[i]/r.theirs[i])
	}
	fmt.Printf("| %s | %s | %s%s | %s%[4]s | **%.2[6]f** (%.2f to %.2f) | %s |\n",
		r.work, r.beside, short(median(r.ours)), r.unit, short(median(r.theirs)), median(ratios), slices.Min(ratios), slices.Max(ratios), r.aim)
}
