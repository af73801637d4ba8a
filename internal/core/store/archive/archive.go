// Package archive is the format of a backup, which is the same for every store.
//
// A backup is one line, "srgpd backup 1", and then a gzip stream of parts. A part is
// its kind and three fields, each with its length in front as a varint.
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
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	magic = "srgpd backup "
	// version changes whenever an older build could misread a backup.
	version = 1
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

// Write writes a backup. After an error, what was written is not one.
func Write(w io.Writer, contents store.Contents, taken time.Time) error {
	if _, err := fmt.Fprintf(w, "%s%d\n", magic, version); err != nil {
		return err
	}
	file := bufio.NewWriterSize(w, 64<<10)
	zipped, _ := gzip.NewWriterLevel(file, gzip.BestSpeed) // the level is valid
	out := bufio.NewWriter(zipped)
	// A bufio.Writer keeps its first error, so the last write reports it.
	put := func(p part) (err error) {
		_ = out.WriteByte(p.kind)
		for _, field := range p.fields {
			_, _ = out.Write(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(field))))
			_, err = out.Write(field)
		}
		return err
	}
	_ = put(part{headPart, [3][]byte{contents.Secret, timeField(taken)}})
	for item, err := range contents.Items {
		if err == nil {
			err = put(partOf(item))
		}
		if err != nil {
			return err
		}
	}
	_ = put(part{kind: endPart})
	if err := out.Flush(); err != nil {
		return err
	}
	return errors.Join(zipped.Close(), file.Flush())
}

func partOf(item store.Item) part {
	switch {
	case item.Call != nil:
		return part{callPart, [3][]byte{layout.EncodeRecord(*item.Call), item.Call.Request.Body, item.Call.Result.Body}}
	case item.Session != nil:
		return part{sessionPart, [3][]byte{[]byte(item.Session.Token), layout.EncodeSession(*item.Session)}}
	}
	return part{documentPart, [3][]byte{[]byte(item.Document.Name), item.Document.Body, timeField(item.Document.Keep)}}
}

// Begins reports whether a file starts as a backup does.
func Begins(r io.Reader) bool {
	start := make([]byte, len(magic))
	_, err := io.ReadFull(r, start)
	return err == nil && string(start) == magic
}

// Read begins to read a backup. Only when its items end without an error is it known to be whole.
func Read(r io.Reader) (contents store.Contents, taken time.Time, err error) {
	file := bufio.NewReader(r)
	line, _ := file.ReadSlice('\n')
	number, isBackup := strings.CutPrefix(strings.TrimSpace(string(line)), magic)
	switch n, err := strconv.Atoi(number); {
	case !isBackup || err != nil || n < 1:
		return contents, taken, errors.New("it is not a backup that srgpd backup wrote")
	case n > version:
		return contents, taken, fmt.Errorf("it has format %d, and this srgpd reads formats up to %d: use a newer srgpd", n, version)
	}
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return contents, taken, damaged(0, err)
	}
	in := bufio.NewReader(unzipped)
	head, err := readPart(in)
	if err == nil && (head.kind != headPart || len(head.fields[0]) < 16) {
		err = errors.New("its head is malformed")
	}
	if err != nil {
		return contents, taken, damaged(0, err)
	}
	items := store.ItemsOf(func(emit func(store.Item) error) error {
		for read := 0; ; read++ {
			item, err := readItem(in)
			if err != nil {
				return damaged(read, err)
			} else if item == (store.Item{}) {
				return nil
			} else if err := emit(item); err != nil {
				return err
			}
		}
	})
	return store.Contents{Secret: head.fields[0], Items: items}, timeOf(head.fields[1]), nil
}

func damaged(items int, cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the backup is cut short after %d items", items)
	}
	return fmt.Errorf("the backup is damaged after %d items: %w", items, cause)
}

// readItem returns the zero Item at the end, once gzip has checked its sum.
func readItem(in *bufio.Reader) (store.Item, error) {
	p, err := readPart(in)
	switch {
	case err != nil:
		return store.Item{}, err
	case p.kind == callPart:
		r, err := layout.DecodeRecord(p.fields[0])
		r.Request.Body = p.fields[1]
		r.Result.Body = p.fields[2]
		return store.Item{Call: &r}, err
	case p.kind == sessionPart:
		session, err := layout.DecodeSession(string(p.fields[0]), p.fields[1])
		return store.Item{Session: &session}, err
	case p.kind == documentPart:
		return store.Item{Document: &store.Document{Name: string(p.fields[0]), Body: p.fields[1], Keep: timeOf(p.fields[2])}}, nil
	case p.kind != endPart:
		return store.Item{}, errors.New("a part is of no known kind")
	}
	_, err = in.ReadByte()
	if err == nil {
		return store.Item{}, errors.New("it goes on after its end")
	} else if !errors.Is(err, io.EOF) {
		return store.Item{}, err
	}
	return store.Item{}, nil
}

func readPart(in *bufio.Reader) (p part, err error) {
	p.kind, err = in.ReadByte()
	for i := 0; i < len(p.fields) && err == nil; i++ {
		var size uint64
		size, err = binary.ReadUvarint(in)
		if err != nil || size == 0 {
			continue
		}
		// A damaged length must not decide how much memory is taken.
		p.fields[i], err = io.ReadAll(io.LimitReader(in, int64(size)))
		if err == nil && uint64(len(p.fields[i])) < size {
			err = io.ErrUnexpectedEOF
		}
	}
	return p, err
}
