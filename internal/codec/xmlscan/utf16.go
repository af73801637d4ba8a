package xmlscan

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// utf16Decoder differs from x/text's in one way: it turns a broken character
// into a byte that is not UTF-8, so that it cannot pass for a real U+FFFD.
type utf16Decoder struct {
	transform.NopResetter
	order binary.ByteOrder
}

func (d utf16Decoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		rest := src[read:]
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r := rune(-1)
		size := min(2, len(rest))
		if size == 2 {
			r = rune(d.order.Uint16(rest))
		}
		if !atEOF && (r < 0 || utf16.IsSurrogate(r) && len(rest) < 4) {
			return written, read, transform.ErrShortSrc
		}
		if utf16.IsSurrogate(r) && len(rest) >= 4 {
			if pair := utf16.DecodeRune(r, rune(d.order.Uint16(rest[2:]))); pair != utf8.RuneError {
				r = pair
				size = 4
			}
		}
		if utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xFF
			written++
		}
		read += size
	}
	return written, read, nil
}
