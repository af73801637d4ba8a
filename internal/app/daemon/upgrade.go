package daemon

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/upgrade"
	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/failpoint"
)

const (
	// followEvery is how often a process looks at the running calls of those before it, or at its own as it leaves.
	followEvery = 10 * time.Millisecond
	// lastRequestWait is how long a process that is leaving keeps an idle connection.
	// Most callers send another request by then, and are told to dial again without any race.
	lastRequestWait = 2 * time.Second
	// upgradeWorkerWait is how long a new process waits for its first workers, while the old one serves.
	upgradeWorkerWait = time.Minute
)

// upgrade has a new process take over, and sets d.successor if one has. If none can, this one
// goes on. It returns an error only if it has let go of its store and cannot have it back.
func (d *daemon) upgrade() error {
	d.log.Info("upgrading: a new process is starting")
	d.notify(systemd.SdNotifyReloading)
	successor, err := d.process.Start(d.config.Place.String())
	if err != nil {
		d.goOn(err)
		return nil
	}
	failpoint.Reach(failpoint.OldPrepared)

	if d.file != nil {
		return d.handOverFile(successor)
	}
	if err := successor.HandOver(); err != nil {
		d.goOn(err)
		return nil
	}
	d.node.Yield()
	d.replacedBy(successor)
	return nil
}

// handOverFile starts no call from before it lets go of the store, so the new process can count on what is running here.
func (d *daemon) handOverFile(successor *upgrade.Successor) error {
	d.node.Yield()
	if err := d.file.Release(d.node.Engine().Running); err != nil {
		successor.Kill()
		return d.resume(err)
	}
	failpoint.Reach(failpoint.OldReleased)
	failure := successor.HandOver()
	if failure == nil {
		d.file.Follow()
		d.replacedBy(successor)
		return nil
	}
	if err := d.file.TakeBack(); err != nil {
		d.file.Follow() // whoever opens it next may yet record the running calls
		return fmt.Errorf("the upgrade failed (%w), and the store cannot be opened again: %w", failure, err)
	}
	return d.resume(failure)
}

func (d *daemon) resume(failure error) error {
	defer d.goOn(failure)
	return d.node.Resume(nodeSettings(d.config, d.endpoints))
}

func (d *daemon) goOn(failure error) {
	d.metrics.Reloaded(false)
	cause := strings.ReplaceAll(failure.Error(), "\n", "; ")
	d.log.Error("the upgrade failed, and this process goes on", "cause", cause)
	d.notify(systemd.SdNotifyReady, "STATUS=serving; the last upgrade failed: "+cause)
}

func (d *daemon) replacedBy(successor *upgrade.Successor) {
	d.successor = successor
	d.notify(fmt.Sprint("MAINPID=", successor.PID), systemd.SdNotifyReady, "STATUS=serving")
	failpoint.Reach(failpoint.OldReplaced)
}

// notify tells systemd, if that has started the daemon.
func (d *daemon) notify(states ...string) {
	if _, err := systemd.SdNotify(false, strings.Join(states, "\n")); err != nil {
		d.log.Warn("systemd cannot be notified", "error", err)
	}
}

// leave takes no more connections, and returns when this process is no longer needed, or is told to stop.
// Calls and their callers have as long as they take. Any other request, such as a proxied stream, has drain.
func (d *daemon) leave() {
	d.leaving.Store(true)
	_ = d.callers.Close() // the new process has the port
	<-d.served
	d.log.Info("upgraded: this process ends when its calls have", "pid", os.Getpid(), "successor", d.successor.PID)

	ctx, stop := context.WithCancel(context.Background())
	var retiring sync.WaitGroup
	defer retiring.Wait()
	defer stop()
	var retired atomic.Bool
	retiring.Go(func() {
		d.node.Retire(ctx)
		retired.Store(true)
	})

	began := time.Now()
	stopping := d.successor.Stopping()
	ticker := time.NewTicker(followEvery)
	defer ticker.Stop()
	for {
		select {
		case <-stopping:
			return
		case signal := <-d.signals:
			if asksToStop(signal) {
				return
			}
		case <-ticker.C:
		}
		running := d.node.Engine().Running()
		for path, pool := range d.endpoints.pools {
			pool.ReleaseIdle(running[path])
		}
		d.callers.CloseIdle(lastRequestWait, math.MaxInt)
		callersGone := d.callers.Count() == 0 || time.Since(began) > d.config.Drain
		if callersGone && retired.Load() && d.node.Engine().Idle() {
			return
		}
	}
}

// prepareToReplace does what can be done while the old process still serves, and then waits for the store.
func (d *daemon) prepareToReplace(c *config.Config) (err error) {
	if !d.process.Replaces() {
		return nil
	}
	if err := d.process.CheckStore(c.Place.String()); err != nil {
		return err
	}
	d.endpoints, err = newEndpoints(c, nil, d.log, endpoints{}) // only their workers are kept
	if err != nil {
		return err
	}
	if err := d.startWorkers(d.endpoints, endpoints{}, upgradeWorkerWait); err != nil {
		return err
	}
	for path, pool := range d.endpoints.pools {
		if pool.DialsIn() {
			continue
		}
		if err := pool.AwaitWorker(context.Background()); err != nil {
			return fmt.Errorf("the workers of %s: %w", path, err)
		}
	}
	d.process.AwaitStore()
	failpoint.Reach(failpoint.NewReleased)
	return nil
}

// runningElsewhere counts the calls of earlier processes, and reports whether there are any such
// processes. A database counts them itself, as it does any other node's.
func (d *daemon) runningElsewhere() (running map[string]int, present bool) {
	if d.file != nil {
		running, present = d.file.Elsewhere()
	}
	return running, present || d.process.HasEarlier()
}

// followEarlier gives this process the slots of earlier ones as their calls end. Workers
// that dial in may be with those until then, so having none is not taken for an outage.
func (d *daemon) followEarlier() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	pools := d.endpoints.pools
	var following sync.WaitGroup
	following.Go(func() {
		for {
			running, present := d.runningElsewhere()
			d.node.Engine().SetElsewhere(running)
			for _, pool := range pools {
				pool.ExpectWorkers(firstWorkerWait)
			}
			if !present || !backoff.Sleep(ctx, followEvery) {
				return
			}
		}
	})
	return func() {
		cancel()
		following.Wait()
	}
}
