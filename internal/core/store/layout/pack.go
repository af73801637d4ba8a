package layout

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"io"
)

// A pack is the records of neighbouring calls in one value. They are much alike, so together they compress
// to little more than their References and fingerprints, and they share one checksum and one encryption.
//
// It is stored under the number of its last call, which its checksum covers. Its one field holds,
// deflated, each call's number less that one, and its record's fields.
const (
	// packMarker goes on from a record's with a tag that no record has. If it is damaged, the pack passes for a damaged record.
	packMarker = recordMarker + "\x00"
	aPack      = "pack"
	packedTag  = 2
	// maxInflated is far more than a store puts in a pack.
	maxInflated = 1 << 20
)

// Numbered is a call with the number under which it is stored.
type Numbered struct {
	Number uint64
	Call
}

// IsPack reports whether a stored value is a pack, and not one record.
func IsPack(data []byte) bool { return bytes.HasPrefix(data, []byte(packMarker)) }

// Packer makes packs, and keeps its buffers from one to the next. The zero value is ready.
type Packer struct {
	deflater *flate.Writer
	plain    []byte
	deflated bytes.Buffer
}

// Pack returns the value to store under the last call's number. The calls must be in order.
func (p *Packer) Pack(cipher Cipher, calls []Numbered) []byte {
	last := calls[len(calls)-1].Number
	all := Codec{Data: p.plain[:0]}
	record := make([]byte, 0, usualRecordSize)
	for i := range calls {
		f := fields{Codec: Codec{Data: record[:0]}}
		recordFields(&f, &calls[i].Call)
		record = f.Data
		record = append(record, calls[i].NewerFields...)
		all.Data = binary.AppendUvarint(all.Data, last-calls[i].Number)
		all.Slices(&record)
	}
	p.plain = all.Data
	deflated := p.deflate()
	f := packMarker.writer(len(deflated) + 2*binary.MaxVarintLen64)
	f.slice(packedTag, &deflated)
	return cipher.finish(packMarker, &f, aPack, packName(last), "")
}

// PlainSize is the size of the last pack's records before they were compressed.
func (p *Packer) PlainSize() int { return len(p.plain) }

// deflate cannot fail, since its level is valid and it writes to memory.
func (p *Packer) deflate() []byte {
	if p.deflater == nil {
		p.deflater, _ = flate.NewWriter(nil, flate.BestSpeed)
	}
	p.deflated.Reset()
	p.deflater.Reset(&p.deflated)
	_, _ = p.deflater.Write(p.plain)
	_ = p.deflater.Close()
	return p.deflated.Bytes()
}

func packName(last uint64) string { return string(binary.BigEndian.AppendUint64(nil, last)) }

// DecodeCalls returns the calls, in order, of the pack or the one record that was found under a number.
func (c Cipher) DecodeCalls(number uint64, data []byte) ([]Numbered, error) {
	if !IsPack(data) {
		one, err := c.DecodeNumberedCall(number, data)
		if err != nil {
			return nil, err
		}
		return []Numbered{{number, one}}, nil
	}
	calls, err := c.readPack(number, data)
	if err != nil {
		return nil, fmt.Errorf("its record, in a pack with others, %w", err)
	}
	return calls, nil
}

func (c Cipher) readPack(last uint64, data []byte) ([]Numbered, error) {
	f, err := c.reader(packMarker, aPack, packName(last), data, 0)
	if err != nil {
		return nil, err
	}
	var deflated []byte
	f.slice(packedTag, &deflated)
	if _, err := f.readNewer(); err != nil {
		return nil, err
	}
	plain, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(deflated)), maxInflated))
	if err != nil {
		return nil, errMalformed
	}
	return c.readPacked(last, plain)
}

func (c Cipher) readPacked(last uint64, plain []byte) ([]Numbered, error) {
	const usualCount = 64
	calls := make([]Numbered, 0, usualCount)
	previous := uint64(0)
	for all := (Codec{Data: plain, Reading: true}); len(all.Data) > 0; {
		number := last - all.readVarint()
		f := fields{Codec: Codec{Data: all.readCounted(), Reading: true}}
		if all.malformed || number <= previous {
			return nil, errMalformed
		}
		calls = append(calls, Numbered{number, Call{cipher: c}})
		if err := readRecordFields(&f, &calls[len(calls)-1].Call); err != nil {
			return nil, err
		}
		previous = number
	}
	if len(calls) == 0 || previous != last {
		return nil, errMalformed
	}
	return calls, nil
}
