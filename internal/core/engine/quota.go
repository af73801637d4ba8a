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

// allowance is a quota at work. The zero value allows everything.
type allowance struct {
	Quota
	limiter *rate.Limiter
}

func newAllowance(q Quota) allowance {
	if q.Rate == 0 {
		return allowance{Quota: q}
	}
	return allowance{q, rate.NewLimiter(rate.Limit(q.Rate), max(q.Burst, 1))}
}

// Spend counts against a client's rate something that is not a call, or refuses it.
func (e *Engine) Spend(client string) error { return e.allowance(client).spend() }

// spend counts a new call, or refuses it.
func (a allowance) spend() error {
	if a.limiter == nil || a.limiter.Allow() {
		return nil
	}
	allowed := fmt.Sprintf("%.4g new calls a second", a.Rate)
	if a.Rate < 1 {
		allowed = fmt.Sprint("a new call every ", time.Duration(float64(time.Second)/a.Rate).Round(time.Millisecond))
	}
	return &Unavailable{
		fmt.Sprintf("this client is over its rate of %s, %d at once (client.rate)", allowed, a.limiter.Burst()),
		time.Duration((1 - a.limiter.Tokens()) / a.Rate * float64(time.Second)),
	}
}

func (a allowance) errFull(endpoint string) error {
	return &Unavailable{fmt.Sprintf("this client has its limit of %d calls waiting at %s (client.queue)", a.Queue, endpoint), 5 * time.Second}
}
