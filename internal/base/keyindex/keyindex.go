// Package keyindex finds repeated keys in a map as it is read or written, in
// linear time and, for the usual small map, without allocating.
package keyindex

// Index numbers distinct keys in the order of their first appearance. The zero
// value is empty.
type Index struct {
	few  [20]string
	size int
	many map[string]int
}

// Add returns the key's number, and whether the key had been added before.
func (x *Index) Add(key string) (number int, repeated bool) {
	for i := range min(x.size, len(x.few)) {
		if x.few[i] == key {
			return i, true
		}
	}
	if i, ok := x.many[key]; ok {
		return i, true
	}
	if x.size < len(x.few) {
		x.few[x.size] = key
	} else {
		if x.many == nil {
			x.many = map[string]int{}
		}
		x.many[key] = x.size
	}
	x.size++
	return x.size - 1, false
}
