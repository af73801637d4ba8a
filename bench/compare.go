//go:build linux

package main

import (
	"fmt"
	"math"
)

// experiment is one piece of work, which gives a figure for each of its rows.
type experiment struct {
	rows []row
	// ours measures srgpd, and theirs what the rows set beside it. theirs is nil if the
	// peer is missing. It starts the peer at its first call, since -baseline needs none.
	ours, theirs measure
}

// measure does some work once, and returns a figure for each row.
type measure func() []float64

// notMeasured is the figure of a peer that is missing.
var notMeasured = math.NaN()

func figures(values ...float64) []float64 { return values }

func compareWithPeers(g group) {
	l := newLab(*program)
	defer l.close()
	for _, e := range g.setUp(l) {
		results := make([]result, len(e.rows))
		if e.theirs != nil {
			results = takeTurns(e.ours, e.theirs)
		}
		for i, r := range e.rows {
			fmt.Println(r.besidePeer(results[i]))
		}
	}
}

// compareBuilds gives each build a lab of its own, and has them take turns at each experiment.
func compareBuilds(g group) {
	if g.peersOnly {
		return
	}
	newer := newLab(*program)
	defer newer.close()
	older := newLab(*baseline)
	defer older.close()

	now := g.setUp(newer)
	before := g.setUp(older)
	for n, e := range now {
		results := takeTurns(e.ours, before[n].ours)
		for i, r := range e.rows {
			if i == 0 || r.work != e.rows[i-1].work { // else it is the same figure, for another peer
				fmt.Println(r.besideBaseline(results[i]))
			}
		}
	}
}

// takeTurns measures both sides once to warm up, and then in rounds. It returns a result for each row.
func takeTurns(ours, theirs measure) []result {
	results := make([]result, len(ours()))
	theirs()
	for round := range *rounds {
		// The side that goes second inherits the first one's unwritten pages, so that alternates too.
		var our, their []float64
		if round%2 == 0 {
			our = ours()
			their = theirs()
		} else {
			their = theirs()
			our = ours()
		}
		for i := range results {
			results[i].add(our[i], their[i])
		}
	}
	return results
}
