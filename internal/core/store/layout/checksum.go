package layout

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/srgpd/srgpd/internal/core/store"
)

// A value of format 2 is a marker, tagged fields, and a CRC-32C of both.
//
// It may lie beside values of format 1, which have no checksum, so damage must not
// make it pass for one of those. A marker has two parts, its first byte and the rest,
// and format 1 has neither. A value that has either is held to its checksum.
type marker string

const (
	// A record of format 1 starts with a state and a format, which are below 8.
	recordMarker marker = "\xf8\xfc"
	// A session of format 1 starts with two times, and a document with text. The marker
	// runs on into the first length of such a session, so a reader of format 1 finds it malformed.
	keptMarker marker = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"

	checksumSize = 4
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errMalformed = fmt.Errorf("%w: it is malformed", store.ErrDamaged)
	errChecksum  = fmt.Errorf("%w: its checksum does not match", store.ErrDamaged)
)

// isOn reports whether data is of format 2, though perhaps damaged.
func (m marker) isOn(data []byte) bool {
	if len(data) > 0 && data[0] == m[0] {
		return true
	}
	return len(data) >= len(m) && marker(data[1:len(m)]) == m[1:]
}

// writer starts a value of about a size.
func (m marker) writer(size int) fields {
	return fields{Codec: Codec{Data: append(make([]byte, 0, size), m...)}}
}

// finish ends a value that is being written.
func (f *fields) finish(name, newer string) []byte {
	return AppendChecksum(append(f.Data, newer...), []byte(name))
}

// reader checks a value that finish has made with the same name. Its checksum may have a mask over it.
func (m marker) reader(name string, data []byte, mask uint32) (fields, error) {
	content, err := cutMaskedChecksum(data, []byte(name), mask)
	if err != nil {
		return fields{}, err
	}
	if len(content) < len(m) || marker(content[:len(m)]) != m {
		return fields{}, errMalformed
	}
	return fields{Codec: Codec{Data: content[len(m):], Reading: true}}, nil
}

func checksumOf(name, content []byte) uint32 {
	return crc32.Update(crc32.Checksum(name, castagnoli), castagnoli, content)
}

// AppendChecksum adds a checksum of a value, and of the name under which it is stored.
func AppendChecksum(content, name []byte) []byte {
	return binary.BigEndian.AppendUint32(content, checksumOf(name, content))
}

// CutChecksum undoes [AppendChecksum], or returns [store.ErrDamaged].
func CutChecksum(data, name []byte) ([]byte, error) { return cutMaskedChecksum(data, name, 0) }

func cutMaskedChecksum(data, name []byte, mask uint32) ([]byte, error) {
	if len(data) < checksumSize {
		return nil, errMalformed
	}
	content := data[:len(data)-checksumSize]
	difference := binary.BigEndian.Uint32(data[len(content):]) ^ checksumOf(name, content)
	if difference != 0 && difference != mask {
		return nil, errChecksum
	}
	return content, nil
}
