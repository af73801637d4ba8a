// Package gather collects the parts of values for the decoders, so that a long
// list of records takes few allocations and no spare room.
package gather

// Stack holds the items of all the containers that are being read, innermost
// last. The zero value is empty.
type Stack[T any] struct{ items []T }

// Len returns the place of the next item.
func (s *Stack[T]) Len() int { return len(s.items) }

// Push adds an item.
func (s *Stack[T]) Push(item T) {
	if s.items == nil {
		s.items = make([]T, 0, 8)
	}
	s.items = append(s.items, item)
}

// Set replaces the item at a place.
func (s *Stack[T]) Set(place int, item T) { s.items[place] = item }

// Take removes the items from a place onwards, and returns them in a slice of
// their own, which is never nil.
func (s *Stack[T]) Take(from int) []T {
	items := s.items[from:]
	taken := make([]T, len(items))
	copy(taken, items)
	s.items = s.items[:from]
	return taken
}

// Keys makes strings of a message's keys, and shares those that come again and
// again. The zero value is ready.
type Keys struct {
	count  int
	recent *[256]string // by hash; a collision costs only an allocation
}

// String returns text as a string.
func (k *Keys) String(text []byte) string {
	if k.recent == nil {
		const tooFewToShare = 32
		k.count++
		if k.count <= tooFewToShare {
			return string(text)
		}
		k.recent = new([256]string)
	}
	var hash uint8
	for _, c := range text {
		hash = hash*31 + c
	}
	if k.recent[hash] != string(text) {
		k.recent[hash] = string(text)
	}
	return k.recent[hash]
}
