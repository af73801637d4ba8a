package xmlwrite_test

import (
	"bytes"
	"testing"

	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
)

func TestReserveKeepsTheDocumentAndBoundsItsGuess(t *testing.T) {
	const size = 1 << 20
	document := bytes.Repeat([]byte("ab"), size/2)[:size:size]
	for _, left := range []int{1, 1000, 1 << 30} {
		got := xmlwrite.Reserve(document, 0, 100, left)
		if !bytes.Equal(got, document) || cap(got) < size+size/4 || cap(got) > 2*size {
			t.Errorf("with %d items left: %d bytes, in room for %d", left, len(got), cap(got))
		}
	}
}
