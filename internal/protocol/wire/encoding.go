package wire

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"io"
	"strings"
)

// ErrUnknownEncoding is the error of [Decompress] for anything but gzip, deflate and identity.
var ErrUnknownEncoding = errors.New("the Content-Encoding is not known")

// Decompress undoes a body's Content-Encoding.
func Decompress(encoding string, body io.Reader) (io.Reader, error) {
	switch strings.ToLower(encoding) {
	case "", "identity":
		return body, nil
	case "gzip", "x-gzip":
		return gzip.NewReader(body)
	case "deflate":
		// HTTP means zlib's wrapping by this name, and many peers send the bare stream.
		buffered := bufio.NewReader(body)
		if start, _ := buffered.Peek(2); isZlibHeader(start) {
			return zlib.NewReader(buffered)
		}
		return flate.NewReader(buffered), nil
	}
	return nil, ErrUnknownEncoding
}

// isZlibHeader applies RFC 1950: the method is 8, the window at most 7, and the two bytes are a multiple of 31.
func isZlibHeader(start []byte) bool {
	return len(start) == 2 && start[0]&0x8F == 8 && binary.BigEndian.Uint16(start)%31 == 0
}

// HeldBody is a request's body that is in memory already, for the next handler to use as it is.
type HeldBody struct{ *bytes.Buffer }

// Close does nothing.
func (HeldBody) Close() error { return nil }
