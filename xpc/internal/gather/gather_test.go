package gather_test

import (
	"slices"
	"strconv"
	"testing"

	"github.com/srgpd/srgpd/xpc/internal/gather"
)

func TestTakenItemsAreTheirOwn(t *testing.T) {
	var s gather.Stack[int]
	if s.Take(0) == nil {
		t.Error("an empty container is nil")
	}
	s.Push(1)
	from := s.Len()
	s.Push(2)
	s.Push(3)
	inner := s.Take(from)
	s.Push(4)
	s.Set(0, 5)
	if outer := s.Take(0); !slices.Equal(inner, []int{2, 3}) || !slices.Equal(outer, []int{5, 4}) {
		t.Errorf("got %v inside %v", inner, outer)
	}
}

func TestKeysSurviveCollisions(t *testing.T) {
	var keys gather.Keys
	for i := range 3000 {
		want := strconv.Itoa(i % 1000)
		text := []byte(want)
		got := keys.String(text)
		if clear(text); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}
