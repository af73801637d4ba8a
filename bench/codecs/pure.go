//go:build !libxml2

package codecs

// relaxNG returns no validator, as this build lacks libxml2.
func relaxNG() (func(document []byte) error, error) { return nil, nil }
