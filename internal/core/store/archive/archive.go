// Package archive is the format of a backup, which is the same for every store.
//
// A backup is one line, "srgpd backup 2", and then a gzip stream of parts. A part is
// its kind and three fields, each with its length in front as a varint. Records,
// sessions and documents are as package layout has them, so they bring their own tagged
// fields and checksums. Format 1 differs only in those. sealed.go says how a backup is encrypted.
package archive

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	magic = "srgpd backup "
	// version changes whenever an older build could misread a backup.
	version = 2
	// encryptedMark ends the first line of a backup that is encrypted.
	encryptedMark = " encrypted"
	// minSecretSize is the least that any store's secret has.
	minSecretSize = 16
)

// The kinds of part, with their fields.
const (
	headPart     = 'h' // secret, when it was taken; this is the first
	callPart     = 'c' // record, request, result
	sessionPart  = 's' // Token, session
	documentPart = 'd' // name, body, keep
	endPart      = 'e' // this is the last
)

type part struct {
	kind   byte
	fields [3][]byte
}

func timeField(t time.Time) []byte { return binary.AppendUvarint(nil, layout.Nanos(t)) }

func timeOf(field []byte) time.Time {
	nanos, _ := binary.Uvarint(field)
	return layout.Time(nanos)
}

// begin writes the first line, and returns where the rest goes.
func begin(w io.Writer, keys *keyring.Ring) (io.Writer, error) {
	if !keys.Seals() {
		_, err := fmt.Fprintf(w, "%s%d\n", magic, version)
		return w, err
	}
	if _, err := fmt.Fprintf(w, "%s%d%s\n", magic, version, encryptedMark); err != nil {
		return nil, err
	}
	return newSealingWriter(w, keys)
}

// Write writes a backup, encrypted if there are keys. After an error, what was written is not one.
func Write(w io.Writer, contents store.Contents, taken time.Time, keys *keyring.Ring) error {
	w, err := begin(w, keys)
	if err != nil {
		return err
	}
	file := bufio.NewWriterSize(w, 64<<10)
	zipped, _ := gzip.NewWriterLevel(file, gzip.BestSpeed) // the level is valid
	out := bufio.NewWriter(zipped)
	_ = writePart(out, part{headPart, [3][]byte{contents.Secret, timeField(taken)}})
	for item, err := range contents.Items {
		if err != nil {
			return err
		}
		if err := writePart(out, partOf(item)); err != nil {
			return err
		}
	}
	_ = writePart(out, part{kind: endPart})
	if err := out.Flush(); err != nil {
		return err
	}
	return errors.Join(zipped.Close(), file.Flush())
}

// writePart returns any error so far, since a bufio.Writer keeps its first. Flush does too.
func writePart(out *bufio.Writer, p part) (err error) {
	_ = out.WriteByte(p.kind)
	for _, field := range p.fields {
		_, _ = out.Write(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(field))))
		_, err = out.Write(field)
	}
	return err
}

func partOf(item store.Item) part {
	if r := item.Call; r != nil {
		return part{callPart, [3][]byte{layout.EncodeCall(layout.NewCall(*r)), r.Request.Body, r.Result.Body}}
	}
	if s := item.Session; s != nil {
		return part{sessionPart, [3][]byte{[]byte(s.Token), layout.EncodeSession(*s)}}
	}
	d := item.Document
	return part{documentPart, [3][]byte{[]byte(d.Name), layout.EncodeDocument(*d), timeField(d.Keep)}}
}

// item undoes partOf.
func (p part) item() (store.Item, error) {
	switch p.kind {
	case callPart:
		c, err := layout.DecodeCall(p.fields[0])
		if err != nil {
			return store.Item{}, err
		}
		c.Request.Body = p.fields[1]
		c.Result.Body = p.fields[2]
		return store.Item{Call: &c.Record}, c.CheckBodies()
	case sessionPart:
		session, err := layout.DecodeSession(string(p.fields[0]), p.fields[1])
		return store.Item{Session: &session}, err
	case documentPart:
		d, err := layout.DecodeDocument(string(p.fields[0]), p.fields[1], timeOf(p.fields[2]))
		return store.Item{Document: &d}, err
	}
	return store.Item{}, fmt.Errorf("a part of the kind %q %w", p.kind, store.ErrNewer)
}

// Begins reports whether a file starts as a backup does.
func Begins(r io.Reader) bool {
	start := make([]byte, len(magic))
	_, err := io.ReadFull(r, start)
	return err == nil && string(start) == magic
}

// IsEncrypted reports whether a backup's first line says so. It leaves that line unread.
func IsEncrypted(backup *bufio.Reader) bool {
	start, _ := backup.Peek(len(magic) + len("999") + len(encryptedMark)) // Read reports the error
	line, _, _ := strings.Cut(string(start), "\n")
	return strings.HasSuffix(line, encryptedMark)
}

// Read begins to read a backup. Only when its items end without an error is it known to be whole.
func Read(r io.Reader, keys *keyring.Ring) (contents store.Contents, taken time.Time, err error) {
	zipped, err := readFirstLine(bufio.NewReader(r), keys)
	if err != nil {
		return contents, taken, err
	}
	unzipped, err := gzip.NewReader(zipped)
	if errors.Is(err, keyring.ErrNoKey) {
		return contents, taken, fmt.Errorf("the backup %w", err)
	}
	if err != nil {
		return contents, taken, damaged(0, err)
	}
	in := bufio.NewReader(unzipped)
	head, err := readPart(in)
	if err != nil {
		return contents, taken, damaged(0, err)
	}
	if head.kind != headPart || len(head.fields[0]) < minSecretSize {
		return contents, taken, damaged(0, errors.New("its head is malformed"))
	}
	items := store.ItemsOf(func(emit func(store.Item) error) error { return readItems(in, emit) })
	return store.Contents{Secret: head.fields[0], Items: items}, timeOf(head.fields[1]), nil
}

// readFirstLine undoes begin.
func readFirstLine(file *bufio.Reader, keys *keyring.Ring) (io.Reader, error) {
	line, _ := file.ReadSlice('\n')
	number, isBackup := strings.CutPrefix(strings.TrimSpace(string(line)), magic)
	number, encrypted := strings.CutSuffix(number, encryptedMark)
	n, err := strconv.Atoi(number)
	if !isBackup || err != nil || n < 1 {
		return nil, errors.New("it is not a backup that srgpd backup wrote")
	}
	if n > version {
		return nil, fmt.Errorf("it has format %d, and this srgpd reads formats up to %d: use a newer srgpd", n, version)
	}
	if !encrypted {
		return file, nil
	}
	rest, err := newOpeningReader(file, keys)
	if err != nil {
		return nil, damaged(0, err)
	}
	return rest, nil
}

func readItems(in *bufio.Reader, emit func(store.Item) error) error {
	for read := 0; ; read++ {
		p, err := readPart(in)
		if err != nil {
			return damaged(read, err)
		}
		if p.kind == endPart {
			return checkEnd(in, read)
		}
		item, err := p.item()
		if errors.Is(err, store.ErrNewer) {
			// Damage can look the same, and only gzip's checksum, at the end, tells them apart.
			if _, err := io.Copy(io.Discard, in); err != nil {
				return damaged(read, err)
			}
			return fmt.Errorf("item %d of the backup: %w; use a newer srgpd", read+1, err)
		}
		if err != nil {
			return damaged(read, err)
		}
		if err := emit(item); err != nil {
			return err
		}
	}
}

// checkEnd reads on after the last part, which has gzip check its sum.
func checkEnd(in *bufio.Reader, items int) error {
	_, err := in.ReadByte()
	switch {
	case err == nil:
		return damaged(items, errors.New("it goes on after its end"))
	case !errors.Is(err, io.EOF):
		return damaged(items, err)
	}
	return nil
}

func damaged(items int, cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the backup is cut short after %d items", items)
	}
	return fmt.Errorf("the backup is damaged after %d items: %w", items, cause)
}

func readPart(in *bufio.Reader) (p part, err error) {
	p.kind, err = in.ReadByte()
	if err != nil {
		return part{}, err
	}
	for i := range p.fields {
		p.fields[i], err = readField(in)
		if err != nil {
			return part{}, err
		}
	}
	return p, nil
}

func readField(in *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil || size == 0 {
		return nil, err
	}
	// A damaged length must not decide how much memory is taken.
	field, err := io.ReadAll(io.LimitReader(in, int64(size)))
	if err == nil && uint64(len(field)) < size {
		return nil, io.ErrUnexpectedEOF
	}
	return field, err
}
