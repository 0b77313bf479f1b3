package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
)

var (
	mqttConnected  = prometheus.NewDesc("rfid_mqtt_connected", "Whether the agent is connected to its broker.", nil, nil)
	mqttReconnects = prometheus.NewDesc("rfid_mqtt_reconnects_total", "Connections to the broker after the first.", nil, nil)
	mqttRefused    = prometheus.NewDesc("rfid_mqtt_refused", "Topics and subscriptions that the broker refuses now.", nil, nil)
	mqttHolding    = prometheus.NewDesc("rfid_mqtt_holding", "Refused topics whose events wait in the spool.", nil, nil)
	mqttLagging    = prometheus.NewDesc("rfid_mqtt_lagging", "Whether events come faster than the link to the broker takes them.", nil, nil)
)

// connection collects the state of the broker's connection, which counts for itself.
type connection func() mqtt.Status

func (connection) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{mqttConnected, mqttReconnects, mqttRefused, mqttHolding, mqttLagging} {
		out <- d
	}
}

func (status connection) Collect(out chan<- prometheus.Metric) {
	broker := status()
	out <- prometheus.MustNewConstMetric(mqttConnected, prometheus.GaugeValue, flag(broker.Connected))
	out <- prometheus.MustNewConstMetric(mqttReconnects, prometheus.CounterValue, float64(broker.Reconnects))
	out <- prometheus.MustNewConstMetric(mqttRefused, prometheus.GaugeValue, float64(broker.Refusals))
	out <- prometheus.MustNewConstMetric(mqttHolding, prometheus.GaugeValue, float64(broker.Holding))
	out <- prometheus.MustNewConstMetric(mqttLagging, prometheus.GaugeValue, flag(broker.Lag != ""))
}

func flag(on bool) float64 {
	if on {
		return 1
	}
	return 0
}
