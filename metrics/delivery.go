package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/spool"
)

var (
	mqttConnected  = prometheus.NewDesc("rfid_mqtt_connected", "Whether the agent is connected to its broker.", nil, nil)
	mqttReconnects = prometheus.NewDesc("rfid_mqtt_reconnects_total", "Connections to the broker after the first.", nil, nil)
	mqttRefused    = prometheus.NewDesc("rfid_mqtt_refused", "Topics and subscriptions that the broker refuses now.", nil, nil)
	mqttHolding    = prometheus.NewDesc("rfid_mqtt_holding", "Refused topics whose events wait in the spool.", nil, nil)
	mqttLagging    = prometheus.NewDesc("rfid_mqtt_lagging", "Whether events come faster than the link to the broker takes them.", nil, nil)
	spoolEvents    = prometheus.NewDesc("rfid_spool_events", "Events that the broker has not yet acknowledged.", nil, nil)
	spoolBytes     = prometheus.NewDesc("rfid_spool_bytes", "The size of the spool.", nil, nil)
	spoolDegraded  = prometheus.NewDesc("rfid_spool_degraded", "Whether events are kept in memory because the disk cannot be written.", nil, nil)
	eventsDropped  = prometheus.NewDesc("rfid_events_dropped_total", "Events that will never be published.", []string{"reason"}, nil)
)

// delivery collects the state of the spool and the MQTT output, which count for themselves.
type delivery struct {
	backlog func() spool.Stats
	broker  func() mqtt.Status
}

func (delivery) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{
		mqttConnected, mqttReconnects, mqttRefused, mqttHolding, mqttLagging, spoolEvents, spoolBytes, spoolDegraded, eventsDropped,
	} {
		out <- d
	}
}

func (d delivery) Collect(out chan<- prometheus.Metric) {
	backlog, broker := d.backlog(), d.broker()
	out <- prometheus.MustNewConstMetric(mqttConnected, prometheus.GaugeValue, flag(broker.Connected))
	out <- prometheus.MustNewConstMetric(mqttReconnects, prometheus.CounterValue, float64(broker.Reconnects))
	out <- prometheus.MustNewConstMetric(mqttRefused, prometheus.GaugeValue, float64(broker.Refusals))
	out <- prometheus.MustNewConstMetric(mqttHolding, prometheus.GaugeValue, float64(broker.Holding))
	out <- prometheus.MustNewConstMetric(mqttLagging, prometheus.GaugeValue, flag(broker.Lag != ""))
	out <- prometheus.MustNewConstMetric(spoolEvents, prometheus.GaugeValue, float64(backlog.Events))
	out <- prometheus.MustNewConstMetric(spoolBytes, prometheus.GaugeValue, float64(backlog.Bytes))
	out <- prometheus.MustNewConstMetric(spoolDegraded, prometheus.GaugeValue, flag(backlog.Degraded != ""))
	for _, reason := range spool.Reasons {
		out <- prometheus.MustNewConstMetric(eventsDropped, prometheus.CounterValue, float64(backlog.Dropped[reason]), reason)
	}
}

func flag(on bool) float64 {
	if on {
		return 1
	}
	return 0
}
