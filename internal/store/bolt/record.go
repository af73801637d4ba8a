package bolt

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/srgpd/srgpd/internal/call"
)

// A stored record is a fixed part, and then texts with their lengths in front.
// It keeps its size through an ordinary life, so a full page does not split
// when its calls finish.

var errBadRecord = errors.New("its record is malformed")

func recordBytes(r *call.Record) [4]*uint8 {
	return [...]*uint8{(*uint8)(&r.State), (*uint8)(&r.Format), (*uint8)(&r.Request.Format), (*uint8)(&r.Result.Format)}
}

func recordCounts(r *call.Record) [4]*int {
	return [...]*int{&r.Attempt, &r.Losses, &r.Resends, &r.Status}
}

func recordTimes(r *call.Record) [5]*time.Time {
	return [...]*time.Time{&r.Accepted, &r.Due, &r.Deadline, &r.Started, &r.Finished}
}

func recordTexts(r *call.Record) [7]*string {
	return [...]*string{&r.Client, &r.Endpoint, &r.Reference, &r.Method, &r.Cause, &r.Request.Zone, &r.Result.Zone}
}

const (
	fixedSize       = 4 + 1 + 4*4 + 5*8 + len(call.Fingerprint{})
	provisionalFlag = 1
)

func encodeRecord(r call.Record) []byte {
	data := make([]byte, 0, 2*fixedSize)
	for _, b := range recordBytes(&r) {
		data = append(data, *b)
	}
	var flags byte
	if r.Provisional {
		flags |= provisionalFlag
	}
	data = append(data, flags)
	for _, count := range recordCounts(&r) {
		data = binary.BigEndian.AppendUint32(data, uint32(*count))
	}
	for _, t := range recordTimes(&r) {
		data = appendTime(data, *t)
	}
	data = append(data, r.Fingerprint[:]...)
	for _, text := range recordTexts(&r) {
		data = append(binary.AppendUvarint(data, uint64(len(*text))), *text...)
	}
	return data
}

func decodeRecord(data []byte) (r call.Record, err error) {
	if len(data) < fixedSize {
		return r, errBadRecord
	}
	for _, b := range recordBytes(&r) {
		*b, data = data[0], data[1:]
	}
	r.Provisional, data = data[0]&provisionalFlag != 0, data[1:]
	for _, count := range recordCounts(&r) {
		*count, data = int(binary.BigEndian.Uint32(data)), data[4:]
	}
	for _, t := range recordTimes(&r) {
		*t, data = readTime(data), data[8:]
	}
	data = data[copy(r.Fingerprint[:], data):]
	for _, text := range recordTexts(&r) {
		size, n := binary.Uvarint(data)
		if n <= 0 || size > uint64(len(data)-n) {
			return r, errBadRecord
		}
		*text, data = string(data[n:n+int(size)]), data[n+int(size):]
	}
	if len(data) > 0 || r.State < call.Queued || r.State > call.Expired {
		return r, errBadRecord
	}
	return r, nil
}

// appendTime writes 0 for the zero time, and clamps to the years 1970 to 2262.
func appendTime(dst []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(max(t.Sub(time.Unix(0, 0)), 0)))
}

func readTime(data []byte) time.Time {
	if nanos := binary.BigEndian.Uint64(data); nanos != 0 {
		return time.Unix(0, int64(min(nanos, math.MaxInt64)))
	}
	return time.Time{}
}
