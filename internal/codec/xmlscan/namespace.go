package xmlscan

import (
	"bytes"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

const (
	xmlSpace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsSpace = "http://www.w3.org/2000/xmlns/"
)

// namespaces holds the bindings in force, and what each one replaced.
type namespaces struct {
	unprefixed string
	prefixed   map[string]string
	undo       []binding
}

type binding struct{ prefix, space string }

// allowed applies the rules of Namespaces in XML: xmlns is never bound, xml and its
// namespace go only with each other, and a prefix cannot be unbound.
func (b binding) allowed() bool {
	if b.prefix == "xmlns" || b.space == xmlnsSpace {
		return false
	}
	if b.prefix == "xml" || b.space == xmlSpace {
		return b.prefix == "xml" && b.space == xmlSpace
	}
	return b.prefix == "" || b.space != ""
}

func (n *namespaces) lookup(prefix []byte) string {
	if len(prefix) == 0 {
		return n.unprefixed
	}
	return n.prefixed[string(prefix)]
}

func (n *namespaces) set(b binding) {
	switch {
	case b.prefix == "":
		n.unprefixed = b.space
	case b.space == "":
		delete(n.prefixed, b.prefix)
	case n.prefixed == nil:
		n.prefixed = map[string]string{b.prefix: b.space}
	default:
		n.prefixed[b.prefix] = b.space
	}
}

// restore undoes all bindings but the first count.
func (n *namespaces) restore(count int) {
	for len(n.undo) > count {
		last := len(n.undo) - 1
		n.set(n.undo[last])
		n.undo = n.undo[:last]
	}
}

// resolveNamespaces takes a start tag's declarations out of Attrs, and sets Space.
func (s *Scanner) resolveNamespaces() error {
	kept := s.Attrs[:0]
	for _, attr := range s.Attrs {
		prefix, declares := bytes.CutPrefix(attr.Name, []byte("xmlns"))
		if !declares || len(prefix) > 0 && prefix[0] != ':' {
			kept = append(kept, attr)
			continue
		}
		prefix = bytes.TrimPrefix(prefix, []byte(":"))
		b := binding{string(prefix), string(attr.Value)}
		if !b.allowed() {
			return s.errorf(s.tagAt, "%s cannot be bound to %s", excerpt.Quote(attr.Name), excerpt.Quote(b.space))
		}
		s.spaces.undo = append(s.spaces.undo, binding{b.prefix, s.spaces.lookup(prefix)})
		s.spaces.set(b)
	}
	s.Attrs = kept
	s.Space = s.spaces.lookup(s.Prefix)
	if s.Space == "" && len(s.Prefix) > 0 {
		return s.errorf(s.tagAt, "the prefix %s is not declared", excerpt.Quote(s.Prefix))
	}
	return nil
}
