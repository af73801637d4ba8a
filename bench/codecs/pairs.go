// Package codecs sets srgpd's decoders and encoders beside their peers, on
// documents shaped like those of supervisord and Odoo.
package codecs

import "fmt"

// Pair is one piece of work, as srgpd does it and as a peer does.
type Pair struct {
	Work, Peer string
	// Ours and Theirs each do the work once. Theirs is nil if this build lacks the peer.
	Ours, Theirs func() error
}

// Pairs returns every pair, once it has checked both sides' answers. The
// comparisons with libxml2 need the build tag libxml2.
func Pairs() ([]Pair, error) {
	works := []struct {
		name string
		pair func() (Pair, error)
	}{
		{"decode and validate XPC, 1 KiB", func() (Pair, error) { return validating(processes(2)) }},
		{"decode and validate XPC, 10 MiB", func() (Pair, error) { return validating(orders(16_500)) }},
		{"decode XML-RPC, 20 processes", func() (Pair, error) { return decoding(processes(20)) }},
		{"decode XML-RPC, 500 orders", func() (Pair, error) { return decoding(orders(500)) }},
		{"encode XML-RPC, 1 order", func() (Pair, error) { return encoding(orders(1)) }},
		{"encode XML-RPC, 500 orders", func() (Pair, error) { return encoding(orders(500)) }},
	}
	pairs := make([]Pair, len(works))
	for i, work := range works {
		pair, err := work.pair()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", work.name, err)
		}
		pair.Work = work.name
		pairs[i] = pair
	}
	return pairs, nil
}
