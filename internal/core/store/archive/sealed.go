package archive

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"

	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// An encrypted backup has a random name after its first line, and then its gzip stream in sealed chunks, each with
// its length in front. A chunk is bound to that name and its own number, and gzip notices if the last ones are missing.
const (
	nameSize  = 16
	chunkSize = 64 << 10
)

// chunks counts the chunks of one backup.
type chunks struct {
	keys   *keyring.Ring
	name   [nameSize]byte
	number uint64
}

func (c *chunks) nextPlace() []byte {
	c.number++
	return binary.BigEndian.AppendUint64(append([]byte(magic), c.name[:]...), c.number)
}

type sealingWriter struct {
	chunks
	to     io.Writer
	buffer []byte
}

func newSealingWriter(to io.Writer, keys *keyring.Ring) (io.Writer, error) {
	w := &sealingWriter{chunks: chunks{keys: keys}, to: to}
	rand.Read(w.name[:])
	_, err := to.Write(w.name[:])
	return w, err
}

func (w *sealingWriter) Write(data []byte) (written int, _ error) {
	for written < len(data) {
		chunk := data[written:min(written+chunkSize, len(data))]
		w.buffer = binary.AppendUvarint(w.buffer[:0], uint64(len(chunk)+keyring.Overhead))
		w.buffer = w.keys.Seal(w.buffer, chunk, w.nextPlace())
		if _, err := w.to.Write(w.buffer); err != nil {
			return written, err
		}
		written += len(chunk)
	}
	return written, nil
}

type openingReader struct {
	chunks
	from *bufio.Reader
	// rest is what has been decrypted and not yet read.
	rest []byte
}

func newOpeningReader(from *bufio.Reader, keys *keyring.Ring) (io.Reader, error) {
	r := &openingReader{chunks: chunks{keys: keys}, from: from}
	_, err := io.ReadFull(from, r.name[:])
	return r, err
}

func (r *openingReader) Read(data []byte) (int, error) {
	if len(r.rest) == 0 {
		if err := r.openChunk(); err != nil {
			return 0, err
		}
	}
	n := copy(data, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (r *openingReader) openChunk() error {
	size, err := binary.ReadUvarint(r.from)
	if err != nil {
		return err
	}
	if size <= keyring.Overhead || size > chunkSize+keyring.Overhead {
		return errors.New("a chunk has a length that cannot be")
	}
	sealed := make([]byte, size)
	_, err = io.ReadFull(r.from, sealed)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	if err != nil {
		return err
	}
	r.rest, err = r.keys.Open(sealed, r.nextPlace())
	if errors.Is(err, keyring.ErrNoKey) && r.number > 1 { // they all have one key
		return keyring.ErrForged
	}
	return err
}
