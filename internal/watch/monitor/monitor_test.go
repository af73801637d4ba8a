package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/srgp/live"
)

func TestThePlotsMoveWithTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New()
		m.SetEndpoints([]engine.Endpoint{{Endpoint: settings.Endpoint{Path: "/a"}}})
		m.Status = func(context.Context, string) (engine.Status, error) { return engine.Status{}, nil }
		for _, took := range []time.Duration{time.Second, 2 * time.Second, 6 * time.Second} {
			m.Ended(&call.Record{Key: call.Key{Endpoint: "/a"}, Started: time.Now().Add(-took), Finished: time.Now()})
		}
		for place := points - 1; place > -2*points; place-- {
			time.Sleep(step)
			var got struct{ Endpoints []endpointView }
			want := endpointView{Path: "/a", Backend: "up"}
			if place >= 0 {
				want.Rate[place], want.Mean[place], want.Longest[place] = 1.5, 3000, 6000
			}
			if value, _ := m.Get(t.Context()); json.Unmarshal(value.JSON, &got) != nil || !reflect.DeepEqual(got.Endpoints[0], want) {
				t.Fatalf("at place %d: %s", place, value.JSON)
			}
		}
	})
}

func TestRecentCallsAreBounded(t *testing.T) {
	b := newRecent()
	add := func(n int) {
		for range n {
			b.add(&call.Record{State: call.Done})
		}
	}
	add(recentKept)
	full, _ := b.List(t.Context(), "", 1000)
	add(1)
	if changes, err := b.Changes(t.Context(), full.Checkpoint, 10); err != nil || len(changes.JSON) != 2 || !strings.HasSuffix(string(changes.JSON[0]), `.1","deleted":true}`) {
		t.Errorf("%s, %v", changes.JSON, err)
	}
	add(recentKept)
	if _, err := b.Changes(t.Context(), full.Checkpoint, 10); !errors.Is(err, live.ErrTooOld) {
		t.Errorf("from before the buffer: %v", err)
	}
	if all, _ := b.List(t.Context(), "", 1000); len(all.JSON) != recentKept {
		t.Errorf("%d are kept", len(all.JSON))
	}
}
