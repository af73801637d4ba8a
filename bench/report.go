//go:build linux

package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

const (
	peersHeading  = "| work | beside | srgpd | peer | ratio (least to most) |\n|---|---|---|---|---|"
	buildsHeading = "| work | now | before | now/before (least to most) | 95% interval | over 5% worse? |\n" +
		"|---|---|---|---|---|---|"

	// perSecond is the one unit of which more is better.
	perSecond = "/s"
	// allowedLoss is how much worse than the baseline a build may be.
	allowedLoss = 0.05
)

// row is the words of one line of the table.
type row struct{ work, beside, unit string }

// result has a figure for each side in each round.
type result struct{ ours, theirs []float64 }

func (r *result) add(ours, theirs float64) {
	if !math.IsNaN(theirs) {
		r.ours = append(r.ours, ours)
		r.theirs = append(r.theirs, theirs)
	}
}

// ratios are sorted. They are taken round by round, so that a machine whose speed drifts moves both sides.
func (r *result) ratios() []float64 {
	var ratios []float64
	for i := range r.ours {
		ratios = append(ratios, r.ours[i]/r.theirs[i])
	}
	slices.Sort(ratios)
	return ratios
}

func (r row) besidePeer(measured result) string {
	if measured.ours == nil {
		return tableLine(r.work, r.beside, "", "", "not run")
	}
	ratios := measured.ratios()
	ratio := fmt.Sprintf("**%.2f** (%.2f to %.2f)", median(ratios), slices.Min(ratios), slices.Max(ratios))
	return tableLine(r.work, r.beside, r.typical(measured.ours), r.typical(measured.theirs), ratio)
}

func (r row) besideBaseline(measured result) string {
	ratios := measured.ratios()
	ratio := fmt.Sprintf("**%.3f** (%.2f to %.2f)", median(ratios), slices.Min(ratios), slices.Max(ratios))
	bounds := "too few rounds"
	verdict := "cannot tell"
	if likely, ok := medianInterval(ratios); ok {
		bounds = fmt.Sprintf("%.3f to %.3f", likely.low, likely.high)
		verdict = r.isWorse(likely)
	}
	return tableLine(r.work, r.typical(measured.ours), r.typical(measured.theirs), ratio, bounds, verdict)
}

// isWorse answers yes or no only if a ratio's whole interval is on one side of the allowed loss.
func (r row) isWorse(ratio interval) string {
	loss := interval{low: ratio.low - 1, high: ratio.high - 1}
	if r.unit == perSecond {
		loss = interval{low: 1 - ratio.high, high: 1 - ratio.low}
	}
	switch {
	case loss.low > allowedLoss:
		return "**yes**"
	case loss.high <= allowedLoss:
		return "no"
	}
	return "cannot tell"
}

func tableLine(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }

// typical gives the median to three digits, with its unit.
func (r row) typical(values []float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(median(values), 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64) + r.unit
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

type interval struct{ low, high float64 }

// medianInterval returns two of the sorted values between which the true median
// lies, with a confidence of 95%. Fewer than six values have no such pair.
//
// Each value falls below the true median as a coin falls heads, whatever their
// distribution. So it drops as many from each end as a 2.5% chance of that few heads allows.
func medianInterval(sorted []float64) (interval, bool) {
	n := len(sorted)
	dropped := 0
	chance := chanceOfHeads(0, n)
	if chance > 0.025 {
		return interval{}, false
	}
	for chance+chanceOfHeads(dropped+1, n) <= 0.025 {
		dropped++
		chance += chanceOfHeads(dropped, n)
	}
	return interval{low: sorted[dropped], high: sorted[n-1-dropped]}, true
}

// chanceOfHeads works in logarithms, since the factorials overflow.
func chanceOfHeads(heads, tosses int) float64 {
	logFactorial := func(n int) float64 {
		value, _ := math.Lgamma(float64(n + 1))
		return value
	}
	return math.Exp(logFactorial(tosses) - logFactorial(heads) - logFactorial(tosses-heads) - float64(tosses)*math.Ln2)
}
