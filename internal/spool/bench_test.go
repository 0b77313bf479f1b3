package spool

import (
	"testing"
)

func benchSpool(b *testing.B, o Options) *Spool {
	s, err := Open(o)
	must(b, err)
	b.Cleanup(func() { s.Close() })
	return s
}

// fill appends as fast as the disk takes it, and waits until everything is fsynced.
func fill(b *testing.B, s *Spool, events int) {
	payload := payloadOf(0)
	for i := range events {
		s.Append(tagStream, payload)
		if i%10000 == 9999 { // well within the memory queue
			_, err := s.store.flush()
			must(b, err)
		}
	}
	must(b, <-s.Sync())
}

func roomy(b *testing.B) Options {
	o := hostOptions(b)
	o.MaxSize = 1 << 40
	return o
}

func BenchmarkAppend(b *testing.B) {
	s := benchSpool(b, roomy(b))
	b.ReportAllocs()
	b.ResetTimer()
	fill(b, s, b.N)
	b.ReportMetric(float64(s.Stats().Bytes)/float64(b.N)/250, "disk/payload")
}

func BenchmarkAppendNextAck(b *testing.B) {
	s, payload := benchSpool(b, roomy(b)), payloadOf(0)
	reader := s.Read()
	b.ReportAllocs()
	for b.Loop() {
		s.Append(tagStream, payload)
		r, _ := reader.Next()
		s.Ack(r.Stream, r.Seq)
	}
}

func BenchmarkDrain(b *testing.B) {
	s := benchSpool(b, roomy(b))
	fill(b, s, b.N)
	reader := s.Read()
	defer reader.Close()
	b.ReportAllocs()
	b.ResetTimer()
	for range b.N {
		r, ok := reader.Next()
		if !ok {
			b.Fatal("ran out of records")
		}
		s.Ack(r.Stream, r.Seq)
	}
}

func BenchmarkOpenMillion(b *testing.B) {
	o := roomy(b)
	s := benchSpool(b, o)
	fill(b, s, 1_000_000)
	must(b, s.Close())
	b.ReportAllocs()
	for b.Loop() {
		s := benchSpool(b, o)
		reader := s.Read()
		if _, ok := reader.Next(); !ok || s.Stats().Events != 1_000_000 {
			b.Fatalf("opened with %+v", s.Stats())
		}
		reader.Close()
		must(b, s.Close())
	}
}
