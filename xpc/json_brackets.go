package xpc

// offsets is a set of places in a document.
type offsets []byte

func (o offsets) add(i int)      { o[i/8] |= 1 << (i % 8) }
func (o offsets) has(i int) bool { return o[i/8]&(1<<(i%8)) != 0 }

// multiItemBrackets finds the brackets that hold more than one item, down to maxDepth.
// One pass answers for the whole document; looking ahead from each bracket
// would take time quadratic in the depth.
func multiItemBrackets(data []byte, maxDepth int) offsets {
	found := make(offsets, len(data)/8+1)
	var open []int
	inString := false
	for i := 0; i < len(data) && len(open) <= maxDepth; i++ {
		switch c := data[i]; {
		case c == '"':
			inString = !inString
		case c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			open = append(open, i)
		case len(open) == 0:
		case c == '}' || c == ']':
			open = open[:len(open)-1]
		case c == ',':
			found.add(open[len(open)-1])
		}
	}
	return found
}
