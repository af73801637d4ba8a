package httpio

import (
	"iter"
	"strconv"
	"strings"
)

// Items yields the parts of a header that is a list, in lower case.
func (x *Exchange) Items(header string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range x.R.Header[header] {
			for item := range strings.SplitSeq(line, ",") {
				if !yield(strings.ToLower(strings.TrimSpace(item))) {
					return
				}
			}
		}
	}
}

// quality returns the weight that a header gives to the first of the names that
// it has, and which of them that is.
func (x *Exchange) quality(header string, names ...string) (weight float64, rank int) {
	for rank, wanted := range names {
		for item := range x.Items(header) {
			name, parameters, _ := strings.Cut(item, ";")
			if strings.TrimSpace(name) != wanted {
				continue
			}
			for parameter := range strings.SplitSeq(parameters, ";") {
				if text, ok := strings.CutPrefix(strings.TrimSpace(parameter), "q="); ok {
					weight, _ = strconv.ParseFloat(text, 64)
					return weight, rank
				}
			}
			return 1, rank
		}
	}
	return 0, len(names)
}

// Prefers returns the index of the media type that Accept likes best. A type that
// is named beats one that a wildcard covers, and otherwise the earlier wins.
func (x *Exchange) Prefers(types ...string) (best int) {
	x.W.Header().Add("Vary", "Accept")
	var bestWeight float64
	var bestRank int
	for i, mediaType := range types {
		family, _, _ := strings.Cut(mediaType, "/")
		weight, rank := x.quality("Accept", mediaType, family+"/*", "*/*")
		if weight > bestWeight || weight == bestWeight && rank < bestRank {
			best = i
			bestWeight = weight
			bestRank = rank
		}
	}
	return best
}

func (x *Exchange) acceptsGzip() bool {
	weight, _ := x.quality("Accept-Encoding", "gzip", "x-gzip", "*")
	return weight > 0
}

// IsNavigation reports whether a browser is loading a page. Browsers send the first header
// only over TLS or to loopback, and the second to anyone.
func (x *Exchange) IsNavigation() bool {
	return x.R.Header.Get("Sec-Fetch-Mode") == "navigate" || x.R.Header.Get("Upgrade-Insecure-Requests") == "1"
}
