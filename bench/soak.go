//go:build linux

package main

import (
	"errors"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

const (
	minSoak = time.Minute
	// soakSamples is how many times a soak looks at its store. The first half is for that to fill.
	soakSamples = 20
	soakCallers = 16
	// postgresShare gives PostgreSQL about the same work to do as bbolt.
	postgresShare = 5
	// allowedDrift is how much worse the last quarter of a soak may be than the third.
	allowedDrift = 0.1
)

// sizeLessFeed leaves out the feed, which grows to a fixed length. On bbolt, the first half of a default soak fills it.
const sizeLessFeed = "SELECT pg_database_size(current_database()) - pg_total_relation_size('srgpd_feed')"

// soak is a steady load on one store, whose calls are forgotten as fast as they come.
type soak struct {
	name     string
	pace     int
	gateway  *server
	diskUsed func() float64

	calls            atomic.Int64
	disk, heap, rate []float64
}

// setUpSoak soaks both stores at once, and fails unless they stay level.
func setUpSoak(l *lab) []experiment {
	backend := l.startRole("backend")
	database := pgtest.Start(l).Database(l)
	retention := (*soakTime / 40).Round(time.Second)
	times := fmt.Sprintf("retention = '%v'\nremember = '%v'\n", retention, 5*retention)
	soaks := []*soak{{
		name:     "bbolt",
		pace:     *soakRate,
		gateway:  l.startGateway("soak", backend, settings{top: times}),
		diskUsed: func() float64 { return l.diskUsed("soak") },
	}, {
		name:     "PostgreSQL",
		pace:     *soakRate / postgresShare,
		gateway:  l.startGateway("soak-postgres", backend, settings{top: fmt.Sprintf("%sstore = %q", times, database)}),
		diskUsed: func() float64 { return askNumber(database, sizeLessFeed) },
	}}
	errs := make([]error, len(soaks))
	var running sync.WaitGroup
	for i, s := range soaks {
		running.Go(func() { errs[i] = catch(s.run) })
	}
	running.Wait()
	check(errors.Join(errs...))
	if calls := soaks[0].calls.Load() + soaks[1].calls.Load(); int(calls) != backend.runs() {
		l.Fatalf("%d calls made %d runs", calls, backend.runs())
	}
	for i, s := range soaks {
		errs[i] = errors.Join(
			s.level("disk", " MiB", s.disk),
			s.level("heap", " MiB", s.heap),
			s.level("rate", perSecond, s.rate))
	}
	check(errors.Join(errs...))
	return nil
}

func (s *soak) run() {
	began := time.Now()
	errs := make([]error, soakCallers)
	var running sync.WaitGroup
	defer running.Wait()
	for i := range errs {
		c := dial(s.gateway)
		running.Go(func() { errs[i] = s.keepPace(c, began) })
	}
	for sample := 1; sample <= soakSamples; sample++ {
		s.sample(began.Add(*soakTime * time.Duration(sample) / soakSamples))
		last := sample - 1
		log.Printf("%-10s %7v  disk %6.1f MiB  heap %5.1f MiB  %5.0f calls a second",
			s.name, time.Since(began).Round(time.Second), s.disk[last], s.heap[last], s.rate[last])
	}
	running.Wait()
	check(errors.Join(errs...))
}

// keepPace makes one caller's share of the calls. One that falls behind does not catch up, so the rate shows it.
func (s *soak) keepPace(c *caller, began time.Time) error {
	defer c.Close()
	if err := c.SetDeadline(began.Add(*soakTime + time.Minute)); err != nil {
		return err
	}
	ticker := time.NewTicker(soakCallers * time.Second / time.Duration(s.pace))
	defer ticker.Stop()
	for time.Since(began) < *soakTime {
		if err := c.exchange(newCall); err != nil {
			return err
		}
		s.calls.Add(1)
		<-ticker.C
	}
	return nil
}

// sample watches until a time. The heap rises and falls with its garbage, so that is a median.
func (s *soak) sample(until time.Time) {
	began := time.Now()
	before := s.calls.Load()
	var heaps []float64
	for len(heaps) == 0 || time.Now().Before(until) {
		heaps = append(heaps, s.gateway.heap())
		time.Sleep(min(time.Second, time.Until(until)))
	}
	s.rate = append(s.rate, float64(s.calls.Load()-before)/time.Since(began).Seconds())
	s.heap = append(s.heap, median(heaps))
	s.disk = append(s.disk, s.diskUsed()/mebibyte)
}

// level prints a figure's last quarter beside its third, and returns an error if it is too much worse.
func (s *soak) level(what, unit string, samples []float64) error {
	const quarter = soakSamples / 4
	var measured result
	measured.add(median(samples[3*quarter:]), median(samples[2*quarter:3*quarter]))
	work := fmt.Sprintf("%s on %s, in the last quarter of %v", what, s.name, *soakTime)
	fmt.Println(row{work: work, beside: "the third", unit: unit}.besidePeer(measured))
	drift := measured.ratios()[0] - 1
	if unit == perSecond {
		drift = -drift
	}
	if drift > allowedDrift {
		return fmt.Errorf("the %s on %s is not level: it got %.0f%% worse", what, s.name, 100*drift)
	}
	return nil
}
