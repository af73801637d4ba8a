package format

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/plainjson"
)

const (
	// Batched is the format of a batch, and of any member that is not plainly of another version.
	Batched = call.JSONRPC
	// MaxBatch bounds a batch's members. One of two bytes can have an answer of hundreds.
	MaxBatch = 1000
)

// IsBatch reports whether a body is a list of requests, as JSON-RPC has.
func IsBatch(body []byte) bool {
	if len(body) == 0 || body[0] == '<' || body[0] == '{' {
		return false
	}
	s := jsonscan.Scanner{Data: xmlscan.Unicode(body[:min(len(body), sniffed)])}
	return s.Peek() == '['
}

// SplitBatch returns a batch's members as they were written. An error is a [*CodedError].
func SplitBatch(body []byte) ([][]byte, error) {
	var members [][]byte
	count := 0
	s := jsonscan.Scanner{Data: xmlscan.Unicode(body)}
	err := s.List('[', ']', func() error {
		member, err := s.Skim()
		count++
		if count <= MaxBatch {
			members = append(members, member)
		}
		return err
	})
	if err == nil {
		err = s.End()
	}
	switch {
	case err != nil:
		return nil, &CodedError{ParseError, plainjson.Locate(new(valuepath.Path), err)}
	case count == 0:
		return nil, &CodedError{InvalidRequest, errors.New("it is empty")}
	case count > MaxBatch:
		return nil, &CodedError{InvalidRequest, fmt.Errorf("it has %d requests; the limit is %d", count, MaxBatch)}
	}
	return members, nil
}

// SniffMember is [Sniff] for a member of a batch.
func SniffMember(member []byte) call.Format {
	if sniffJSON(member) == call.JSONRPC1 {
		return call.JSONRPC1
	}
	return Batched
}

// JoinBatch makes a batch's answer of its members', of which there must be one at least.
func JoinBatch(answers [][]byte) []byte {
	size := len("[\n")
	for _, answer := range answers {
		size += len(answer) + len(",")
	}
	joined := append(make([]byte, 0, size), '[')
	for _, answer := range answers {
		joined = append(joined, answer[:len(answer)-len("\n")]...)
		joined = append(joined, ',')
	}
	return append(joined[:len(joined)-len(",")], "]\n"...)
}
