package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

// mostAntennas bounds the antenna label. Higher numbers count as 0, like reads that name no antenna.
const mostAntennas = 32

type readerVectors struct {
	tagReads, filtered, evicted, barcodes, reconnects, frameErrors, bytes    *prometheus.CounterVec
	present, up, lastFrame, info, battery, temperature, antenna, clockOffset *prometheus.GaugeVec
	all                                                                      []*prometheus.MetricVec
}

func newReaderVectors(with promauto.Factory) (v readerVectors) {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		vector := with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, append([]string{"reader"}, labels...))
		v.all = append(v.all, vector.MetricVec)
		return vector
	}
	gauge := func(name, help string, labels ...string) *prometheus.GaugeVec {
		vector := with.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, append([]string{"reader"}, labels...))
		v.all = append(v.all, vector.MetricVec)
		return vector
	}
	v.tagReads = counter("rfid_tag_reads_total", "Tag reads, before filters and dedupe.", "antenna")
	v.filtered = counter("rfid_tag_reads_filtered_total", "Tag reads left out by include or exclude.")
	v.evicted = counter("rfid_tags_evicted_total", "Tags forgotten early to stay within max_tags.")
	v.barcodes = counter("rfid_barcode_reads_total", "Barcode reads.")
	v.reconnects = counter("rfid_reader_reconnects_total", "Times that the reader came back online.")
	v.frameErrors = counter("rfid_reader_frame_errors_total", "Input from the reader that had to be skipped.", "kind")
	v.bytes = counter("rfid_reader_bytes_total", "Bytes from (in) and to (out) the reader.", "direction")
	v.present = gauge("rfid_tags_present", "Tags that have arrived and not departed.")
	v.up = gauge("rfid_reader_up", "Whether the reader is online.")
	v.lastFrame = gauge("rfid_reader_last_frame_timestamp_seconds", "When the reader last sent a good frame.")
	v.info = gauge("rfid_reader_info", "What the reader is; always 1.", "protocol", "model", "firmware")
	v.battery = gauge("rfid_reader_battery_ratio", "A handheld's charge, from 0 to 1.")
	v.temperature = gauge("rfid_reader_temperature_celsius", "The reader's own temperature.")
	v.clockOffset = gauge("rfid_reader_clock_offset_seconds", "How far the reader's clock is ahead of the agent's.")
	v.antenna = gauge("rfid_antenna_connected", "Whether an antenna is connected, for a reader that tells.", "antenna")
	return v
}

// Reader is one reader's series, with the labels of the busy ones resolved once.
type Reader struct {
	Filtered, Evicted, Barcodes, Reconnects, BytesIn, BytesOut prometheus.Counter
	Present, Up, LastFrame                                     prometheus.Gauge

	vectors        *readerVectors
	name, protocol string
	antennas       [mostAntennas + 1]prometheus.Counter
}

// Reader returns the series of a reader.
func (s *Set) Reader(name, protocol string) *Reader {
	v := &s.readers
	r := &Reader{
		Filtered: v.filtered.WithLabelValues(name), Evicted: v.evicted.WithLabelValues(name),
		Barcodes: v.barcodes.WithLabelValues(name), Reconnects: v.reconnects.WithLabelValues(name),
		BytesIn: v.bytes.WithLabelValues(name, "in"), BytesOut: v.bytes.WithLabelValues(name, "out"),
		Present: v.present.WithLabelValues(name), Up: v.up.WithLabelValues(name), LastFrame: v.lastFrame.WithLabelValues(name),
		vectors: v, name: name, protocol: protocol,
	}
	// From zero, so that rate() sees the first error.
	kinds := []readers.FrameError{readers.Noise, readers.Checksum, readers.Malformed, readers.Truncated, readers.Unexpected}
	for _, kind := range kinds {
		v.frameErrors.WithLabelValues(name, string(kind))
	}
	r.Identify(event.Device{})
	return r
}

// Forget removes every series of a reader.
func (s *Set) Forget(reader string) {
	for _, vector := range append([]*prometheus.MetricVec{s.commands.MetricVec, s.durations.MetricVec}, s.readers.all...) {
		vector.DeletePartialMatch(prometheus.Labels{"reader": reader})
	}
}

// TagRead counts a read. One goroutine at a time may call it.
func (r *Reader) TagRead(antenna int) { r.TagReads(antenna, 1) }

// TagReads is TagRead for a report that stands for several reads.
func (r *Reader) TagReads(antenna, reads int) {
	if antenna > mostAntennas {
		antenna = 0
	}
	if r.antennas[antenna] == nil {
		r.antennas[antenna] = r.vectors.tagReads.WithLabelValues(r.name, strconv.Itoa(antenna))
	}
	r.antennas[antenna].Add(float64(reads))
}

// Identify replaces the reader's info series.
func (r *Reader) Identify(d event.Device) {
	label := func(text string) string {
		runes := []rune(text) // which also makes it valid UTF-8
		return string(runes[:min(len(runes), 64)])
	}
	r.vectors.info.DeletePartialMatch(prometheus.Labels{"reader": r.name})
	r.vectors.info.WithLabelValues(r.name, r.protocol, label(d.Model), label(d.Firmware)).Set(1)
}

// FrameError counts input that was skipped.
func (r *Reader) FrameError(kind readers.FrameError) {
	r.vectors.frameErrors.WithLabelValues(r.name, string(kind)).Inc()
}

// Battery sets a series that only readers with a battery have.
func (r *Reader) Battery(percent int) {
	r.vectors.battery.WithLabelValues(r.name).Set(float64(percent) / 100)
}

// Temperature sets a series that only readers with a sensor have.
func (r *Reader) Temperature(celsius float64) {
	r.vectors.temperature.WithLabelValues(r.name).Set(celsius)
}

// ClockOffset sets a series that only readers whose clock the agent cannot set have.
func (r *Reader) ClockOffset(ahead time.Duration) {
	r.vectors.clockOffset.WithLabelValues(r.name).Set(ahead.Seconds())
}

// Antenna sets a series that only readers that watch their antennas have.
func (r *Reader) Antenna(number int, connected bool) {
	if number <= mostAntennas {
		r.vectors.antenna.WithLabelValues(r.name, strconv.Itoa(number)).Set(flag(connected))
	}
}
