package metrics

import (
	"strings"

	"github.com/prometheus/common/expfmt"
)

// Page returns the metrics as they are now, in Prometheus's text format.
func (s *Set) Page() string {
	var page strings.Builder
	families, _ := s.registry.Gather() // as on the served page, one collector's failure does not hide the rest
	for _, f := range families {
		_, _ = expfmt.MetricFamilyToText(&page, f) // Gather has checked it
	}
	return page.String()
}
