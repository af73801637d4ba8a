//go:build !libxml2

package schema

// Libxml2 reports whether this build also validates with libxml2.
const Libxml2 = false

func confirm([]byte) error { return nil }
