package config

// Fleet is the keys of the [mqtt] table that publish the metrics.
type Fleet struct{}
