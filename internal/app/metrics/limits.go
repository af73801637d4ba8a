package metrics

import "github.com/prometheus/client_golang/prometheus"

// WatchLimits shows how much of limits.memory and limits.connections is in use.
func (m *Metrics) WatchLimits(memory func() (used int64, waiting int), connections func() int) {
	gauge := func(name, help string, read func() float64) {
		m.with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
	}
	gauge("srgpd_memory_used_bytes", "What messages in flight hold of limits.memory.", func() float64 {
		used, _ := memory()
		return float64(used)
	})
	gauge("srgpd_memory_waiting_messages", "Messages that are waiting for room.", func() float64 {
		_, waiting := memory()
		return float64(waiting)
	})
	gauge("srgpd_connections", "Callers' open connections.", func() float64 { return float64(connections()) })
}

// WatchLog shows how many lines the log has lost.
func (m *Metrics) WatchLog(dropped func() int64) {
	options := prometheus.CounterOpts{Name: "srgpd_log_dropped_lines_total", Help: "Lines dropped while the log was not read."}
	m.with.NewCounterFunc(options, func() float64 { return float64(dropped()) })
}
