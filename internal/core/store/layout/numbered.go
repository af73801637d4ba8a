package layout

import "encoding/binary"

// A store that keeps records under numbers folds each one's number into its checksum.
// A damaged number is then noticed, and does not make a record go missing.

// EncodeNumberedCall is [EncodeCall] for a record that is stored under a number.
func EncodeNumberedCall(number uint64, c Call) []byte {
	data := EncodeCall(c)
	sum := data[len(data)-checksumSize:]
	binary.BigEndian.PutUint32(sum, binary.BigEndian.Uint32(sum)^maskOf(number))
	return data
}

// DecodeNumberedCall is [Cipher.DecodeCall] for a record that was found under a number.
// It also reads one that was written without.
func (c Cipher) DecodeNumberedCall(number uint64, data []byte) (Call, error) {
	return c.decodeCall(data, maskOf(number))
}

// maskOf spreads a number over a checksum's bits, and is 0 for the number 0.
func maskOf(number uint64) uint32 {
	const goldenRatio = 0x9e3779b97f4a7c15
	return uint32(number * goldenRatio >> 32)
}

// IsChecked reports whether a record that can be decoded has a checksum, as all but those of format 1 do.
func IsChecked(record []byte) bool { return recordMarker.isOn(record) }
