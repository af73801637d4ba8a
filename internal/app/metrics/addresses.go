package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/srgpd/srgpd/internal/app/node"
)

// collectAddresses shows each address of a backend that has several.
func collectAddresses(out chan<- prometheus.Metric, e node.EndpointSurvey) {
	for _, a := range e.Addresses {
		show := func(name, help string, kind prometheus.ValueType, value float64) {
			labels := prometheus.Labels{"endpoint": e.Path, "address": a.Address}
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), kind, value)
		}
		show("srgpd_address_up", "Whether this node's last attempt there went well.", prometheus.GaugeValue, number(a.Down == ""))
		show("srgpd_address_running_calls", "This node's calls there now.", prometheus.GaugeValue, float64(a.Running))
		show("srgpd_address_attempts_total", "This node's attempts there.", prometheus.CounterValue, float64(a.Attempts))
	}
}
