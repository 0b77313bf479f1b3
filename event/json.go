package event

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
)

// AppendJSON appends exactly what json.Marshal gives for e. It spells out the fields of a plain
// tag read, which then costs no allocation; BenchmarkEncode compares the two.
func (e *Event) AppendJSON(b []byte) []byte {
	b = strconv.AppendInt(append(b, `{"v":`...), int64(e.V), 10)
	b = appendString(append(b, `,"id":`...), e.ID)
	b = appendString(append(b, `,"type":`...), string(e.Type))
	b = e.Time.appendJSON(append(b, `,"time":`...))
	b = appendString(append(b, `,"agent":`...), e.Agent)
	b = optionalString(b, `,"reader":`, e.Reader)
	b = optionalString(b, `,"protocol":`, e.Protocol)
	if !e.DeviceTime.IsZero() {
		b = e.DeviceTime.appendJSON(append(b, `,"device_time":`...))
	}
	if e.Stored {
		b = append(b, `,"stored":true`...)
	}
	b = e.Tag.appendJSON(b)
	b = optionalInt(b, `,"antenna":`, e.Antenna)
	b = optionalString(b, `,"zone":`, e.Zone)
	b = e.Signal.appendJSON(b)
	b = optionalInt(b, `,"frequency_khz":`, e.FrequencyKHz)
	b = optionalInt(b, `,"count":`, e.Count)
	if !e.PeakTime.IsZero() {
		b = e.PeakTime.appendJSON(append(b, `,"peak_time":`...))
	}
	if e.Details != (Details{}) {
		if object, _ := json.Marshal(e.Details); len(object) > len("{}") { // no field of it can fail
			b = append(append(b, ','), object[1:len(object)-1]...)
		}
	}
	return append(appendLabels(b, e.Labels), '}')
}

func (t *Tag) appendJSON(b []byte) []byte {
	if t.ID == nil && t.Technology == "" {
		return b
	}
	b = t.ID.appendDigits(append(b, `,"tag":{"id":"`...))
	b = appendString(append(b, `","technology":`...), string(t.Technology))
	b = optionalHex(b, `,"pc":`, t.PC)
	b = optionalHex(b, `,"tid":`, t.TID)
	if c := &t.EPC; c.Scheme != "" {
		b = appendString(append(b, `,"epc":{"scheme":`...), c.Scheme)
		b = appendString(append(b, `,"uri":`...), c.URI)
		b = appendString(append(b, `,"tag_uri":`...), c.TagURI)
		b = optionalString(b, `,"gtin":`, c.GTIN)
		b = optionalString(b, `,"sscc":`, c.SSCC)
		b = optionalString(b, `,"gln":`, c.GLN)
		b = optionalString(b, `,"grai":`, c.GRAI)
		b = optionalString(b, `,"giai":`, c.GIAI)
		b = optionalString(b, `,"gsrn":`, c.GSRN)
		b = optionalString(b, `,"gdti":`, c.GDTI)
		b = optionalString(b, `,"gcn":`, c.GCN)
		b = optionalString(b, `,"itip":`, c.ITIP)
		b = optionalString(b, `,"cpid":`, c.CPID)
		b = optionalString(b, `,"serial":`, c.Serial)
		if c.GS1.object != "" {
			b = append(append(b, `,"gs1":`...), c.GS1.object...)
		}
		b = append(b, '}')
	}
	return append(b, '}')
}

func (s *Signal) appendJSON(b []byte) []byte {
	start := len(b)
	b = append(b, `,"signal":`...)
	open := len(b)
	b = optionalHex(b, `,"raw":`, s.Raw)
	b = optionalReading(b, `,"q":`, s.Q)
	b = optionalReading(b, `,"i":`, s.I)
	b = optionalReading(b, `,"first_q":`, s.FirstQ)
	b = optionalReading(b, `,"first_i":`, s.FirstI)
	b = optionalReading(b, `,"max_q":`, s.MaxQ)
	b = optionalReading(b, `,"max_i":`, s.MaxI)
	b = optionalDBm(b, `,"rssi_dbm":`, s.RSSI)
	b = optionalDBm(b, `,"max_rssi_dbm":`, s.MaxRSSI)
	b = optionalDecimal(b, `,"phase_deg":`, s.Phase)
	b = optionalDecimal(b, `,"doppler_hz":`, s.Doppler)
	if len(b) == open {
		return b[:start]
	}
	b[open] = '{' // in place of the first member's comma
	return append(b, '}')
}

func (t Time) appendJSON(b []byte) []byte {
	// The fraction is added apart because only the stock RFC 3339 layout has a fast path.
	b = t.UTC().AppendFormat(append(b, '"'), "2006-01-02T15:04:05Z07:00")
	ms := t.Nanosecond() / 1e6
	return append(b[:len(b)-1], '.', '0'+byte(ms/100), '0'+byte(ms/10%10), '0'+byte(ms%10), 'Z', '"')
}

func appendLabels(b []byte, labels map[string]string) []byte {
	if len(labels) == 0 {
		return b
	}
	keys := slices.AppendSeq(make([]string, 0, 8), maps.Keys(labels))
	slices.Sort(keys)
	b = append(b, `,"labels":{`...)
	for _, key := range keys {
		b = append(appendString(append(appendString(b, key), ':'), labels[key]), ',')
	}
	b[len(b)-1] = '}'
	return b
}

func optionalString(b []byte, key, s string) []byte {
	if s == "" {
		return b
	}
	return appendString(append(b, key...), s)
}

func optionalHex(b []byte, key string, h Hex) []byte {
	if len(h) == 0 {
		return b
	}
	return append(h.appendDigits(append(append(b, key...), '"')), '"')
}

func optionalInt(b []byte, key string, n int) []byte {
	if n == 0 {
		return b
	}
	return strconv.AppendInt(append(b, key...), int64(n), 10)
}

func optionalReading(b []byte, key string, r Reading) []byte {
	if !r.Valid {
		return b
	}
	return strconv.AppendInt(append(b, key...), int64(r.Value), 10)
}

func optionalDBm(b []byte, key string, d DBm) []byte {
	if !d.Valid {
		return b
	}
	return d.appendJSON(append(b, key...))
}

func optionalDecimal(b []byte, key string, d Decimal) []byte {
	if !d.Valid {
		return b
	}
	return d.appendJSON(append(b, key...))
}

func appendString(b []byte, s string) []byte {
	for i := range len(s) {
		if !plain[s[i]] {
			quoted, _ := json.Marshal(s) // a string cannot fail
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

// plain marks the bytes that encoding/json writes as they are.
var plain = func() (set [256]bool) {
	for c := ' '; c <= '~'; c++ {
		set[c] = c != '"' && c != '\\' && c != '<' && c != '>' && c != '&'
	}
	return set
}()
