package xsd

import (
	"bytes"
	"encoding/base64"
	"fmt"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

var strictBase64 = base64.StdEncoding.Strict()

// Base64 reads padded base64, with white space anywhere in it.
func Base64(text []byte) ([]byte, error) {
	data, err := strictBase64.AppendDecode([]byte{}, WithoutBlanks(text))
	if err != nil {
		return nil, fmt.Errorf("%s is not base64", excerpt.Quote(Trim(text)))
	}
	return data, nil
}

// WithoutBlanks drops spaces and tabs. It leaves line breaks, which Go's base64
// decoder skips by itself, so that wrapped data is not copied.
func WithoutBlanks(text []byte) []byte {
	if bytes.IndexByte(text, ' ') < 0 && bytes.IndexByte(text, '\t') < 0 {
		return text
	}
	kept := make([]byte, 0, len(text))
	for _, c := range text {
		if c != ' ' && c != '\t' {
			kept = append(kept, c)
		}
	}
	return kept
}
