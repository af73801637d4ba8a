// Package metrics shows a node to Prometheus. Every label takes its values from
// the settings or from a short list, and none from a caller.
package metrics

import (
	"context"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

var seconds = []float64{0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600, 3600}

// Metrics is a [node.Observer]. Set Survey before it is read.
type Metrics struct {
	http.Handler
	Survey func(context.Context) node.Survey

	calls, callbacks, refusals *prometheus.CounterVec
	lookups, verified          *prometheus.CounterVec
	running, waiting           *prometheus.HistogramVec
	reloaded                   prometheus.Gauge
	with                       promauto.Factory
	// answered has an *answeredSeries for each endpoint.
	answered sync.Map
}

// New returns metrics that have seen nothing.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	with := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: seconds}, []string{"endpoint"})
	}
	m := &Metrics{
		with:      with,
		Handler:   promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		calls:     counter("srgpd_calls_total", "Calls that ended on this node.", "endpoint", "state"),
		callbacks: counter("srgpd_callback_attempts_total", "Attempts at a NOTIFY, by the state that they left it in.", "state"),
		refusals:  counter("srgpd_refusals_total", "Requests that were refused.", "status"),
		lookups:   counter("srgpd_lookups_total", "Lookups of lost calls, by what they showed.", "endpoint", "found"),
		verified:  counter("srgpd_verified_total", "Lost calls that a lookup has decided.", "endpoint", "decision"),
		running:   histogram("srgpd_call_duration_seconds", "How long a call's last attempt took."),
		waiting:   histogram("srgpd_queue_wait_seconds", "How long a call was due before its last attempt began."),
		reloaded: with.NewGauge(prometheus.GaugeOpts{
			Name: "srgpd_config_last_reload_successful",
			Help: "Whether the settings in use are the last that were read.",
		}),
	}
	with.NewGauge(prometheus.GaugeOpts{
		Name:        "srgpd_build_info",
		Help:        "Always 1.",
		ConstLabels: prometheus.Labels{"version": version.String()},
	}).Set(1)
	m.Reloaded(true)
	for _, state := range []call.CallbackState{call.Pending, call.Delivered, call.Parked} {
		m.callbacks.WithLabelValues(state.String())
	}
	m.refusals.WithLabelValues("503")
	registry.MustRegister(m, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Expect starts an endpoint's counters at 0, so that the first unknown outcome is an increase.
func (m *Metrics) Expect(endpoint string) {
	for _, state := range []call.State{call.Done, call.Unknown, call.Cancelled, call.Undelivered} {
		m.calls.WithLabelValues(endpoint, state.String())
	}
	for _, evidence := range []call.Evidence{call.Unclear, call.Ran, call.Absent} {
		m.lookups.WithLabelValues(endpoint, evidence.String())
	}
	for _, decision := range []call.Decision{call.VerifiedRan, call.VerifiedRerun, call.VerifiedReleased} {
		m.verified.WithLabelValues(endpoint, decision.String())
	}
}

// Ended implements [node.Observer].
func (m *Metrics) Ended(r *call.Record) {
	if r.State != call.Done || r.Verification.Decision == call.VerifiedRan { // which was never answered
		m.calls.WithLabelValues(r.Endpoint, r.State.String()).Inc()
		return
	}
	series := m.answeredAt(r.Endpoint)
	series.calls.Inc()
	series.running.Observe(r.Finished.Sub(r.Started).Seconds())
	series.waiting.Observe(max(r.Started.Sub(r.Due), 0).Seconds())
}

// answeredSeries are those that each answered call at an endpoint adds to. Finding them costs more than that.
type answeredSeries struct {
	calls            prometheus.Counter
	running, waiting prometheus.Observer
}

func (m *Metrics) answeredAt(endpoint string) *answeredSeries {
	if found, ok := m.answered.Load(endpoint); ok {
		return found.(*answeredSeries)
	}
	series := &answeredSeries{
		calls:   m.calls.WithLabelValues(endpoint, call.Done.String()),
		running: m.running.WithLabelValues(endpoint),
		waiting: m.waiting.WithLabelValues(endpoint),
	}
	m.answered.Store(endpoint, series)
	return series
}

// LookedUp implements [node.Observer].
func (m *Metrics) LookedUp(r call.Record, evidence call.Evidence) {
	m.lookups.WithLabelValues(r.Endpoint, evidence.String()).Inc()
	if decision := r.Verification.Decision; decision != 0 {
		m.verified.WithLabelValues(r.Endpoint, decision.String()).Inc()
	}
}

// Tried implements [node.Observer].
func (m *Metrics) Tried(state call.CallbackState) { m.callbacks.WithLabelValues(state.String()).Inc() }

// Refused implements [node.Observer].
func (m *Metrics) Refused(status int) { m.refusals.WithLabelValues(strconv.Itoa(status)).Inc() }

// Reloaded notes how a reload went.
func (m *Metrics) Reloaded(ok bool) { m.reloaded.Set(number(ok)) }

func number(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// Describe implements [prometheus.Collector]. It names nothing, since the gauges vary.
func (m *Metrics) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), prometheus.GaugeValue, value)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	survey := m.Survey(ctx)
	gauge("srgpd_ready", "Whether this node takes new calls.", number(survey.Ready), nil)
	gauge("srgpd_store_full", "Whether calls are refused because the disk is full.", number(survey.Disk.Full), nil)
	gauge("srgpd_store_damaged", "Whether this node has come upon damage in its files.", number(survey.Disk.Damaged), nil)
	for _, e := range survey.Endpoints {
		at := prometheus.Labels{"endpoint": e.Path}
		gauge("srgpd_backend_up", "Whether this node's last attempt reached the backend.", number(e.Down == ""), at)
		collectAddresses(out, e)
		for address, up := range methodBackendsUp(e) {
			labels := prometheus.Labels{"endpoint": e.Path, "backend": address}
			gauge("srgpd_method_backend_up", "Whether this node's last attempt reached a method's backend.", number(up), labels)
		}
		gauge("srgpd_paused", "Whether the endpoint is paused.", number(e.Paused), at)
		gauge("srgpd_running_limit", "The endpoint's concurrency.", float64(e.Concurrency), at)
		gauge("srgpd_queued_limit", "The endpoint's queue.", float64(e.Queue), at)
	}
	if !survey.Counted {
		return
	}

	const attentionHelp = "Unknown outcomes and parked callbacks on all nodes, counted up to 1000."
	gauge("srgpd_attention_calls", attentionHelp, float64(survey.Attention), nil)
	// A reload during the survey can put a path in both, and Prometheus takes it once.
	unfinished := map[string]store.Counts{}
	maps.Copy(unfinished, survey.Stranded)
	for _, e := range survey.Endpoints {
		unfinished[e.Path] = e.Counts
	}
	for path, counts := range unfinished {
		at := prometheus.Labels{"endpoint": path}
		gauge("srgpd_running_calls", "Calls that are running on all nodes.", float64(counts.Running), at)
		gauge("srgpd_queued_calls", "Calls that are waiting on all nodes.", float64(counts.Queued), at)
	}
}
