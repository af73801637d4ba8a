package demo

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// maxOrders bounds the orders that the demo keeps. The oldest make room.
const maxOrders = 1000

// orderBook is a service whose answers are always lost, to show a call being verified.
type orderBook struct {
	mu     sync.Mutex
	lastID int64
	orders []order
}

type order struct {
	id int64
	// name is hashed, since a caller chooses how long it is.
	name [sha256.Size]byte
}

func (b *orderBook) save(name string) (id int64, _ error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lastID++
	if len(b.orders) == maxOrders {
		b.orders = slices.Delete(b.orders, 0, 1)
	}
	b.orders = append(b.orders, order{b.lastID, sha256.Sum256([]byte(name))})
	return 0, fmt.Errorf("demo.order always loses its answer: %w", wire.ErrUnknown)
}

func (b *orderBook) find(name string) []int64 {
	wanted := sha256.Sum256([]byte(name))
	b.mu.Lock()
	defer b.mu.Unlock()
	ids := []int64{}
	for _, o := range b.orders {
		if o.name == wanted {
			ids = append(ids, o.id)
		}
	}
	return ids
}

// VerifyTable is the [[endpoint.method]] that every endpoint of the demo has last. A name
// that is used twice is no unique key, so its second order ends unknown.
func VerifyTable() settings.Method {
	return settings.Method{Name: []string{"demo.order"}, Verify: settings.Verify{
		Method: "demo.findOrder",
		Params: "[params[0]]",
		Ran:    "size(response) == 1",
		Result: "response[0]",
		GiveUp: 5 * time.Second,
	}}
}
