package httpio

import (
	"io"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
)

// takeRoom waits with the body unread. That time is not its sender's stall.
func (x *Exchange) takeRoom(size int) error {
	if x.Room.Size()+size <= memory.Uncounted {
		return x.Room.Take(x.R.Context(), size)
	}
	x.SetReadDeadline(time.Time{})
	err := x.Room.Take(x.R.Context(), size)
	x.SetReadDeadline(time.Now().Add(x.Stall))
	return err
}

// readSized reads a body whose length is known, and within the limit.
func (x *Exchange) readSized(source io.Reader) ([]byte, error) {
	if err := x.takeRoom(int(x.R.ContentLength)); err != nil {
		return nil, err
	}
	body := make([]byte, x.R.ContentLength)
	if _, err := io.ReadFull(source, body); err != nil {
		return nil, err
	}
	_, _ = source.Read(nil) // net/http watches for the caller's leaving only once it has seen the body end
	return body, nil
}

// readUnsized reads up to a byte past the limit. It takes room in three steps, the last of which is for
// the largest body: many that had each grown a little further could fill the budget with none complete.
func (x *Exchange) readUnsized(source io.Reader) ([]byte, error) {
	const copies = 2 // io.ReadAll joins its pieces at the end
	before := x.Room.Size()
	steps := []int{memory.Uncounted / copies, memory.Large / copies, int(x.MaxRequest) + 1}
	body, err := io.ReadAll(&steppedReader{x: x, source: source, steps: steps, copies: copies})
	x.Room.Keep(before + len(body))
	return body, err
}

// steppedReader takes room before it reads past each of some sizes, and ends at the last.
type steppedReader struct {
	x      *Exchange
	source io.Reader
	steps  []int
	copies int
	// read is how much has come, and allowed how much there is room for.
	read, allowed int
}

func (r *steppedReader) Read(p []byte) (int, error) {
	if r.read == r.allowed {
		last := r.steps[len(r.steps)-1]
		if r.read == last {
			return 0, io.EOF
		}
		next := min(r.steps[0], last)
		if err := r.x.takeRoom(r.copies * (next - r.allowed)); err != nil {
			return 0, err
		}
		r.allowed = next
		r.steps = r.steps[min(1, len(r.steps)-1):]
	}
	n, err := r.source.Read(p[:min(len(p), r.allowed-r.read)])
	r.read += n
	return n, err
}
