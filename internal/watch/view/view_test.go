package view

import (
	"fmt"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/xpc"
)

// clock is a view whose backend answers with the number of its calls, as now and as tens.
func clock(t *testing.T, delay *atomic.Int64) (live.Object, *atomic.Int32) {
	var calls atomic.Int32
	v := &View{Template: &Template{}, Endpoint: &endpoint.Endpoint{}, Every: time.Second, Ignore: []string{"now"}}
	s := NewSet([]*View{v}, func(r call.Record) (call.Record, error) {
		n := calls.Add(1)
		time.Sleep(time.Duration(delay.Load()))
		r.State, r.Result = call.Done, call.Payload{Format: call.JSON, Body: fmt.Appendf(nil, `{"response":[{"now":%d,"tens":%d}]}`, n, n/10)}
		return r, nil
	}, nil)
	t.Cleanup(s.Close)
	i, err := s.instance(v, call.Record{})
	if err != nil {
		t.Fatal(err)
	}
	return object{i}, &calls
}

func TestTheBackendIsAskedOnceForAllWhoWatch(t *testing.T) {
	for watchers, want := range map[int]int32{0: 0, 1: 60, 1000: 60} {
		synctest.Test(t, func(t *testing.T) {
			view, calls := clock(t, new(atomic.Int64))
			var wakes atomic.Int32
			var stops []func()
			for range watchers {
				stops = append(stops, view.Watch(func() { wakes.Add(1) }))
				if _, err := view.Get(t.Context()); err != nil {
					t.Fatal(err)
				}
				time.Sleep(time.Microsecond)
			}
			wakes.Store(0)
			time.Sleep(59500 * time.Millisecond)
			for _, stop := range stops {
				stop()
			}
			if time.Sleep(time.Hour); calls.Load() != want || wakes.Load() != int32(6*watchers) {
				t.Errorf("%d watchers: %d calls and %d wake-ups", watchers, calls.Load(), wakes.Load())
			}
		})
	}
}

func TestABackendThatHangsMakesTheViewStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var delay atomic.Int64
		view, calls := clock(t, &delay)
		first, _ := view.Get(t.Context())
		delay.Store(int64(time.Hour))
		for range 3 {
			time.Sleep(time.Minute)
			if value, err := view.Get(t.Context()); err != nil || value.Stale == "" || value.Tag != first.Tag || calls.Load() != 2 {
				t.Errorf("%+v, %v, after %d calls", value, err, calls.Load())
			}
		}
	})
}

func TestAWatchedViewIsReadWithoutWaitingForItsBackend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var delay atomic.Int64
		delay.Store(int64(6 * time.Second))
		view, _ := clock(t, &delay)
		defer view.Watch(func() {})()
		time.Sleep(8 * time.Second)
		began := time.Now()
		if _, err := view.Get(t.Context()); err != nil || time.Since(began) > 0 {
			t.Errorf("%v, after %v", err, time.Since(began))
		}
	})
}

func FuzzTemplate(f *testing.F) {
	f.Add("log/{name}", "{name}:{{{n:int=0}}}{env:KEY}", "{env:KEY}")
	f.Fuzz(func(t *testing.T, name, param, value string) {
		secret := func(string) string { return "secret" }
		if template, err := NewTemplate(name, "m", []any{param}, secret); err == nil {
			_, _ = template.call(make([]string, len(template.inPath)), url.Values{"n": {value}})
		}
		// What a watcher gives is never itself filled in.
		template, _ := NewTemplate("v/{a}", "m", []any{"{env:KEY}", "<{a}>"}, secret)
		if c, err := template.call([]string{value}, nil); err != nil || c.Params[1] != xpc.String("<"+value+">") {
			t.Errorf("%q gave %v, %v", value, c, err)
		}
	})
}
