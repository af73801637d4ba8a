package engine

import (
	"fmt"
	"time"

	"golang.org/x/time/rate"
)

// Quota bounds one client's calls. A zero field is no bound.
type Quota struct {
	// Rate is new calls a second, at all endpoints together, of which Burst may
	// come at once. Repeats and polls are free.
	Rate  float64
	Burst int
	// Queue is the calls that may wait at each endpoint.
	Queue int
}

// activeQuota is a quota at work. The zero value allows everything.
type activeQuota struct {
	Quota
	limiter *rate.Limiter
}

func newActiveQuota(q Quota) activeQuota {
	if q.Rate == 0 {
		return activeQuota{Quota: q}
	}
	return activeQuota{q, rate.NewLimiter(rate.Limit(q.Rate), max(q.Burst, 1))}
}

// Spend counts against a client's rate something that is not a call, or refuses it.
func (e *Engine) Spend(client string) error { return e.quota(client).spend() }

// spend counts a new call, or refuses it.
func (q activeQuota) spend() error {
	if q.limiter == nil || q.limiter.Allow() {
		return nil
	}
	allowed := fmt.Sprintf("%.4g new calls a second", q.Rate)
	if q.Rate < 1 {
		allowed = fmt.Sprint("a new call every ", time.Duration(float64(time.Second)/q.Rate).Round(time.Millisecond))
	}
	return &Unavailable{
		fmt.Sprintf("this client is over its rate of %s, %d at once (client.rate)", allowed, q.limiter.Burst()),
		time.Duration((1 - q.limiter.Tokens()) / q.Rate * float64(time.Second)),
	}
}

func (q activeQuota) errFull(endpoint string) error {
	cause := fmt.Sprintf("this client has its limit of %d calls waiting at %s (client.queue)", q.Queue, endpoint)
	return &Unavailable{cause, 5 * time.Second}
}
