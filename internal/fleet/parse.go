package fleet

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
	"unique"

	"github.com/klauspost/compress/gzip"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// The limits of one report. They leave room for an agent of 250 readers.
const (
	maxReport      = 256 << 10 // bytes, as published
	maxText        = 1 << 20   // bytes, unpacked
	maxSeries      = 10_000
	maxLabels      = 8
	maxLabelLength = 256 // bytes in a label's value
	maxInterval    = time.Hour
)

// A family is one agent's samples of one name.
type family struct {
	name unique.Handle[string]
	// tails holds, for each sample, the line that follows `name{instance="gw1"`. We have written
	// them ourselves, so no byte of a report reaches Prometheus unchecked.
	tails string
}

// A snapshot is a report that has passed every check.
type snapshot struct {
	families []family
	bytes    int // of all tails
	interval time.Duration
	started  float64 // the process's start in Unix seconds, which tells one run from another; 0 if it is not known
}

// The patterns are compiled on first use, since an agent needs none of them.
var (
	familyName = lazyPattern(`^(rfid|go|process)_[a-z0-9_]{1,80}$`)
	labelName  = lazyPattern(`^[a-z][a-z0-9_]{0,39}$`)
)

func lazyPattern(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

func parseReport(report []byte) (snapshot, error) {
	text, err := unpack(report)
	if err != nil {
		return snapshot{}, err
	}
	switch {
	case bytes.Count(text, []byte("\n")) > maxSeries:
		return snapshot{}, fmt.Errorf("it has more than %d series", maxSeries)
	case !utf8.Valid(text):
		return snapshot{}, errors.New("it is not UTF-8")
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	parsed, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	if err != nil {
		return snapshot{}, fmt.Errorf("%.200q", err.Error())
	}
	s := snapshot{families: make([]family, 0, len(parsed))}
	for name, samples := range parsed {
		tails, err := render(samples)
		if err != nil {
			return snapshot{}, fmt.Errorf("%.80q %w", name, err)
		}
		s.families, s.bytes = append(s.families, family{unique.Make(name), tails}), s.bytes+len(tails)
	}
	for _, sample := range parsed[intervalName].GetMetric() {
		s.interval = asInterval(sample.GetUntyped().GetValue())
	}
	for _, sample := range parsed["process_start_time_seconds"].GetMetric() {
		s.started = sample.GetUntyped().GetValue()
	}
	if s.interval == 0 {
		return snapshot{}, fmt.Errorf("it has no %s from 1 to %g", intervalName, maxInterval.Seconds())
	}
	return s, nil
}

// asInterval returns 0 for seconds that no agent can be set to.
func asInterval(seconds float64) time.Duration {
	if seconds >= 1 && seconds <= maxInterval.Seconds() {
		return time.Duration(seconds * float64(time.Second))
	}
	return 0
}

func unpack(report []byte) ([]byte, error) {
	if len(report) > maxReport {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(report), maxReport)
	}
	r, err := gzip.NewReader(bytes.NewReader(report))
	if err != nil {
		return nil, errors.New("it is not a gzip stream")
	}
	text, err := io.ReadAll(io.LimitReader(r, maxText+1))
	if len(text) > maxText {
		return nil, fmt.Errorf("it unpacks to more than %d bytes", maxText)
	}
	return text, err
}

// render returns a family's tails. Timestamps are left out, since Prometheus would keep such a sample after its agent died.
func render(f *dto.MetricFamily) (string, error) {
	name := f.GetName()
	switch {
	case !familyName().MatchString(name), name == upName, name == duplicateName, strings.HasPrefix(name, "rfid_exporter_"):
		return "", errors.New("is not a name that an agent may use")
	case f.GetType() != dto.MetricType_UNTYPED:
		return "", errors.New("has a TYPE line")
	}
	var tails []byte
	seen := map[string]bool{}
	for _, sample := range f.GetMetric() {
		labels, err := renderLabels(sample.GetLabel())
		if err != nil {
			return "", err
		}
		if seen[labels] {
			return "", errors.New("has the same series twice")
		}
		seen[labels] = true
		tails = append(append(tails, labels...), "} "...)
		tails = append(strconv.AppendFloat(tails, sample.GetUntyped().GetValue(), 'g', -1, 64), '\n')
	}
	return string(tails), nil
}

var escapeLabel = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`).Replace

func renderLabels(labels []*dto.LabelPair) (string, error) {
	if len(labels) > maxLabels {
		return "", fmt.Errorf("has more than %d labels", maxLabels)
	}
	slices.SortFunc(labels, func(a, b *dto.LabelPair) int { return strings.Compare(a.GetName(), b.GetName()) })
	var text strings.Builder
	for _, label := range labels {
		switch name, value := label.GetName(), label.GetValue(); {
		case name == "instance", name == "job", !labelName().MatchString(name):
			return "", fmt.Errorf("has the label %.40q, which an agent may not set", name)
		case len(value) > maxLabelLength, strings.ContainsRune(value, 0):
			return "", fmt.Errorf("has a label %s that is over %d bytes, or not text", name, maxLabelLength)
		case value != "": // to Prometheus, an empty label is no label
			text.WriteString("," + name + `="` + escapeLabel(value) + `"`)
		}
	}
	return text.String(), nil
}
