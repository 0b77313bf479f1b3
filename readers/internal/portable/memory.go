package portable

import (
	"fmt"
	"slices"
)

// Memory turns byte ranges into the whole units, words or blocks, that a device reads and writes.
type Memory struct {
	Unit int // bytes in a unit
	Most int // units in one exchange
	// Read returns count units from the unit first.
	Read func(first, count int) ([]byte, error)
	// Write writes whole units from the unit first. On failure it returns how many it knows were written.
	Write func(first int, data []byte) (units int, err error)

	// ReadsBack has write_tag verify what it wrote to a Gen2 tag.
	ReadsBack bool
	// LongestID is the most bytes in an id by which the reader can reach a Gen2 tag, if it has a limit.
	LongestID int
	// Rename is the reader's own way to give a Gen2 tag a new EPC, if it has one.
	Rename func(id []byte) error
}

// ReadAt reads length bytes from offset.
func (m Memory) ReadAt(offset, length int) ([]byte, error) {
	var data []byte
	end := (offset + length + m.Unit - 1) / m.Unit
	for first := offset / m.Unit; first < end; first += m.Most {
		count := min(m.Most, end-first)
		part, err := m.Read(first, count)
		if err != nil {
			return nil, err
		}
		if len(part) != count*m.Unit {
			return nil, fmt.Errorf("the reader returned %d bytes where %d were asked for", len(part), count*m.Unit)
		}
		data = append(data, part...)
	}
	return data[offset%m.Unit:][:length], nil
}

// WriteAt writes data at offset, and returns how many of its bytes were written.
// The bytes that share a unit with either end are read first, and written back.
func (m Memory) WriteAt(offset int, data []byte) (int, error) {
	end := offset + len(data)
	head, err := m.neighbours(offset-offset%m.Unit, offset%m.Unit)
	if err != nil {
		return 0, err
	}
	tail, err := m.neighbours(end, (m.Unit-end%m.Unit)%m.Unit)
	if err != nil {
		return 0, err
	}
	first := offset / m.Unit
	for part := range slices.Chunk(slices.Concat(head, data, tail), m.Most*m.Unit) {
		if units, err := m.Write(first, part); err != nil {
			return min(max((first+units)*m.Unit-offset, 0), len(data)), err
		}
		first += m.Most
	}
	return len(data), nil
}

func (m Memory) neighbours(offset, length int) ([]byte, error) {
	if length == 0 {
		return nil, nil
	}
	return m.ReadAt(offset, length)
}
