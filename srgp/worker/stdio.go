package worker

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
)

// stdio is the gateway's two pipes, as one stream.
type stdio struct {
	io.Reader
	io.WriteCloser
}

// parent is the gateway that started this program, or nil if none did. It is set
// before main can print anything.
var parent = findParent()

type parentGateway struct {
	pipes stdio
	err   error
}

func findParent() *parentGateway {
	if os.Getenv(workerwire.StartedVariable) == "" {
		return nil
	}
	_ = os.Unsetenv(workerwire.StartedVariable) // children are not workers
	pipes, err := takeStdio()
	return &parentGateway{pipes: pipes, err: err}
}

func (p *parentGateway) serve(ctx context.Context, set *funcs.Set, hello workerwire.Hello) error {
	if p.err != nil {
		return p.err
	}
	err := serve(ctx, p.pipes, set, hello)
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
