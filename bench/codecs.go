//go:build linux

package main

import (
	"time"

	"github.com/srgpd/srgpd/bench/codecs"
)

func setUpCodecs(*lab) []experiment {
	var experiments []experiment
	for _, pair := range must(codecs.Pairs()) {
		e := experiment{
			rows: []row{{work: pair.Work, beside: pair.Peer, unit: perSecond}},
			ours: rateOf(pair.Ours),
		}
		if pair.Theirs != nil {
			e.theirs = rateOf(pair.Theirs)
		}
		experiments = append(experiments, e)
	}
	return experiments
}

func rateOf(work func() error) measure {
	return func() []float64 {
		began := time.Now()
		done := 0
		for time.Since(began) < *period/4 {
			check(work())
			done++
		}
		return figures(float64(done) / time.Since(began).Seconds())
	}
}
