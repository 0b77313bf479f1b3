package config

import "time"

// Fleet is the keys of the [mqtt] table that publish the metrics.
type Fleet struct {
	MetricsInterval time.Duration `json:"metrics_interval" default:"0s" range:"0s..1h" doc:"Publish the metrics this often, for the exporter; 0s is never."`
}

func (l *loader) checkFleet(f Fleet) {
	if f.MetricsInterval > 0 && f.MetricsInterval < time.Second {
		l.refuse("mqtt.metrics_interval", `must be at least "1s", or "0s" for none`)
	}
}
