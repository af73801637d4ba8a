package handover

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
)

// A guest's file is named for its node, and says how many calls it is running at each endpoint.
// It is locked before the store is let go, and the system unlocks it when the guest dies.
const (
	presencePrefix = "leaving."
	presenceEvery  = 10 * time.Millisecond
)

// presence is this process's file.
type presence struct {
	file    *os.File
	stop    context.CancelFunc
	writing sync.WaitGroup
}

func announcePresence(dir, node string, running func() map[string]int) (*presence, error) {
	file, err := os.OpenFile(filepath.Join(dir, presencePrefix+node), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &presence{file: file, stop: stop}
	var written []byte
	write := func() error {
		text, _ := json.Marshal(running())                  // only names and numbers
		text = fmt.Appendf(nil, "%-*s", len(written), text) // over all of the last, so a full disk does not stop it
		if bytes.Equal(text, written) {
			return nil
		}
		_, err := file.WriteAt(text, 0)
		written = text
		return err
	}
	if err := errors.Join(lock(file), write()); err != nil {
		p.end()
		return nil, err
	}
	p.writing.Go(func() {
		for backoff.Sleep(ctx, presenceEvery) {
			_ = write() // or else the host counts too many, until this process ends
		}
	})
	return p, nil
}

// end does nothing if p is nil.
func (p *presence) end() {
	if p == nil {
		return
	}
	p.stop()
	p.writing.Wait()
	_ = errors.Join(os.Remove(p.file.Name()), p.file.Close()) // a host removes one that is left
}

// guests are the other processes that have a file.
type guests struct {
	dir, self string

	mu sync.Mutex
	// byNode has what each last said that it is running.
	byNode map[string]map[string]int
}

func newGuests(dir, self string) *guests {
	return &guests{dir: dir, self: self, byNode: map[string]map[string]int{}}
}

// find is needed only when the store is opened, since only its host can become a guest.
func (g *guests) find() error {
	entries, err := os.ReadDir(g.dir)
	if errors.Is(err, fs.ErrPermission) {
		return nil // a directory can be usable without being readable
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, entry := range entries {
		if node, ok := strings.CutPrefix(entry.Name(), presencePrefix); ok && node != g.self {
			g.byNode[node] = nil
		}
	}
	g.refresh()
	return err
}

// refresh needs the lock held. A guest is taken for dead only on proof: its file is gone, or can be locked.
func (g *guests) refresh() {
	for node := range g.byNode {
		path := filepath.Join(g.dir, presencePrefix+node)
		file, err := os.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			delete(g.byNode, node)
		}
		if err != nil {
			continue
		}
		var running map[string]int
		if lock(file) == nil {
			delete(g.byNode, node)
			_ = os.Remove(path) // or else the next host does
		} else if json.NewDecoder(file).Decode(&running) == nil {
			g.byNode[node] = running
		}
		_ = file.Close() // it was only read
	}
}

func (g *guests) isAlive(node string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	_, alive := g.byNode[node]
	return alive
}

// running looks at the files again.
func (g *guests) running() (total map[string]int, present bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.refresh()
	total = map[string]int{}
	for _, running := range g.byNode {
		for endpoint, calls := range running {
			total[endpoint] += calls
		}
	}
	return total, len(g.byNode) > 0
}
