package sartra

import (
	"net/http"
	"time"
)

// bodyKeeper holds a body, within what the batch has left.
type bodyKeeper struct {
	walk *walk
	body []byte
	over bool
	// quiet fires if a body that may be endless has stopped coming.
	quiet   *time.Timer
	endless bool
}

func (w *walk) newKeeper() *bodyKeeper {
	k := &bodyKeeper{walk: w, quiet: time.NewTimer(w.Idle)}
	k.quiet.Stop()
	return k
}

// mayNotEnd is for an answer that has begun without a length. Only its silence can show that it is a stream.
func (k *bodyKeeper) mayNotEnd() {
	if !k.endless {
		k.endless = true
		k.quiet.Reset(k.walk.Idle)
	}
}

func (k *bodyKeeper) Write(p []byte) (int, error) {
	if k.endless {
		k.quiet.Reset(k.walk.Idle)
	}
	if !k.over && k.walk.bytes.Add(int64(len(p))) > k.walk.Response {
		k.walk.bytes.Add(-int64(len(p) + len(k.body))) // smaller answers may yet fit
		k.over = true
		k.body = nil
	}
	if k.over {
		return 0, http.ErrContentLength
	}
	k.body = append(k.body, p...)
	return len(p), nil
}
