package sartra

import (
	"sync"

	"github.com/srgpd/srgpd/internal/base/memory"
)

// copiesUntilSent are an answer's buffer as it grows, and its encoded part.
const copiesUntilSent = 3

// answersRoom counts the answers that a batch holds against a gateway's limit on memory, if the batch has one.
type answersRoom struct {
	mu   sync.Mutex
	room *memory.Room
}

func (a *answersRoom) add(size int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.room.Overdraw(size)
}

// close comes when the batch ends, which a part that is late may outlast.
func (a *answersRoom) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.room = nil
}
