package rap

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
)

var errBadHeader = errors.New("a header has a character that HTTP forbids")

// header writes the entries of a kvv, and leaves it open for more.
func (e *encoder) header(h http.Header) error {
	for key, values := range h {
		if strings.HasPrefix(key, http.TrailerPrefix) {
			continue
		}
		if !validToken(key) {
			return errBadHeader
		}
		key = http.CanonicalHeaderKey(key)
		switch key {
		case "Host", "Content-Length", "Transfer-Encoding", "Trailer", targetHeader:
			continue // The record has its own framing, and no trailers.
		case "User-Agent":
			if len(values) == 1 && values[0] == "" {
				continue // This is how net/http's callers ask for none.
			}
		}
		for _, value := range values {
			if !validValue(value) {
				return errBadHeader
			}
		}
		if len(values) > 0 {
			e.entry(key, values...)
		}
	}
	return nil
}

func (d *decoder) header() (h http.Header, err error) {
	h = http.Header{}
	var spare []string // One allocation serves several keys.
	d.pairs(func(key, value string) {
		if !validToken(key) || !validValue(value) {
			err = errBadHeader
		}
		key = http.CanonicalHeaderKey(key)
		values := h[key]
		if values == nil {
			if len(spare) == 0 {
				spare = make([]string, 8)
			}
			values = spare[:0:1]
			spare = spare[1:]
		}
		h[key] = append(values, value)
	})
	return h, err
}

// contentLength reads the field that ends a record, and makes the header agree with it.
func (d *decoder) contentLength(h http.Header) int64 {
	length := d.int64()
	if length < 0 {
		length = declaredLength(h)
	}
	delete(h, "Transfer-Encoding")
	if length < 0 {
		delete(h, "Content-Length")
	} else {
		h["Content-Length"] = []string{strconv.FormatInt(length, 10)}
	}
	return length
}

// declaredLength returns a header's Content-Length, or -1.
func declaredLength(h http.Header) int64 {
	if values := h["Content-Length"]; len(values) > 0 {
		if length, err := strconv.ParseUint(values[0], 10, 63); err == nil {
			return int64(length)
		}
	}
	return -1
}

func validToken(s string) bool {
	for _, c := range []byte(s) {
		letter := 'a' <= c|0x20 && c|0x20 <= 'z'
		if !letter && strings.IndexByte("-0123456789!#$%&'*+.^_`|~", c) < 0 {
			return false
		}
	}
	return s != ""
}

func validValue(s string) bool {
	for _, c := range []byte(s) {
		if c < ' ' && c != '\t' || c == 0x7f {
			return false
		}
	}
	return true
}
