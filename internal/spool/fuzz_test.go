package spool

import (
	"bytes"
	"compress/flate"
	"errors"
	"reflect"
	"slices"
	"testing"
)

type memoryFile struct {
	file
	data *bytes.Reader
}

func (f memoryFile) ReadAt(b []byte, pos int64) (int, error) { return f.data.ReadAt(b, pos) }

// Whatever lies between a record and a block, the scanner finds both, and nothing that is not in the file.
func FuzzScanner(f *testing.F) {
	one := appendRecord(nil, tagStream, record{n: 1, payload: []byte("one")})
	two := appendRecord(nil, tagStream, record{n: 2, at: -1, clock: 1, payload: []byte("two")})
	var w blockWriter
	w.add(parseRecord(two))
	block := w.finish()
	for _, seed := range [][]byte{
		nil, one, one[:20], one[:len(one)-1], one[1:], block, block[:len(block)-1],
		bytes.Repeat([]byte{recordMarker, blockMarker, v1Marker}, 40), make([]byte, readAhead-80),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, between []byte) {
		data := slices.Concat(newFileHeader(version), one, between, block)
		var sc scanner
		sc.start(memoryFile{data: bytes.NewReader(data)}, int64(len(data)), nil)
		var found [][]byte
		for sc.advance(0) {
			b := appendRecord(nil, string(sc.current.stream), sc.current)
			if !bytes.HasSuffix(data[:sc.end], b) && !bytes.Equal(b, two) {
				t.Fatalf("made up the record %x", b)
			}
			found = append(found, b)
		}
		if len(found) < 2 || !bytes.Equal(found[0], one) || !bytes.Equal(found[len(found)-1], two) {
			t.Fatalf("found only %x", found)
		}
	})
}

// A block with a right checksum may hold anything. What is read from it can be written and read again.
func FuzzBlock(f *testing.F) {
	var w blockWriter
	for i := range 3 {
		w.add(record{n: uint64(1 + 2*i), at: int64(i) * 1e6, clock: 7, stamp: 9, stream: []byte(tagStream), payload: []byte("event")})
	}
	f.Add(slices.Concat(w.numbers, w.text), uint32(len(w.numbers)))
	f.Add([]byte{2, 0, 0, 0, 1, 1}, uint32(6))
	f.Add(bytes.Repeat([]byte{0xFF}, 30), uint32(31))
	deflate, _ := flate.NewWriter(nil, flate.NoCompression)
	f.Fuzz(func(t *testing.T, content []byte, split uint32) {
		frame := bytes.NewBuffer(make([]byte, blockHeader))
		le.PutUint32(frame.Bytes()[9:], split)
		readBlock(append(slices.Clone(frame.Bytes()), content...)) // as the compressed bytes themselves
		deflate.Reset(frame)
		_, err := deflate.Write(content)
		must(t, errors.Join(err, deflate.Close()))

		records := readBlock(frame.Bytes())
		if len(records) == 0 || len(content) > maxBlockBytes {
			return
		}
		w.finish()
		for _, r := range records {
			w.add(r)
		}
		if again := readBlock(w.finish()); !reflect.DeepEqual(again, records) {
			t.Fatalf("read %v, and then %v", records, again)
		}
	})
}

func readBlock(frame []byte) (records []record) {
	var b blockReader
	b.open(frame)
	for r, ok := b.next(); ok; r, ok = b.next() {
		records = append(records, r)
	}
	return records
}
