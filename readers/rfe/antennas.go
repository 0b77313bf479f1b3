package rfe

import (
	"hash/maphash"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// recentTags is how many of the tags last read are always remembered.
const recentTags = 896

// sightings remembers the antenna that last saw each tag. Ids are kept as hashes, so that a read allocates nothing.
type sightings struct {
	seed         maphash.Seed
	newer, older sightingTable
	count        int // in newer
}

// A sightingTable has a mark for a tag in the upper bytes of an entry, and its antenna in the lowest.
// Maps would take more than twice the memory, which counts with hundreds of readers.
type sightingTable [1024]uint32

// entry returns a tag's entry, or else an empty one for it.
func (t *sightingTable) entry(hash uint64) (entry *uint32, mark uint32) {
	for i, mark := hash>>32, uint32(hash)<<8|1<<31; ; i++ {
		if entry = &t[i%uint64(len(t))]; *entry == 0 || *entry&^0xFF == mark {
			return entry, mark
		}
	}
}

func newSightings() sightings { return sightings{seed: maphash.MakeSeed()} }

func (s *sightings) note(id []byte, antenna int) {
	if s.count == recentTags {
		s.newer, s.older, s.count = sightingTable{}, s.newer, 0
	}
	entry, mark := s.newer.entry(maphash.Bytes(s.seed, id))
	if *entry == 0 {
		s.count++
	}
	*entry = mark | uint32(uint8(antenna))
}

// find returns antenna 0 for a tag whose read named none.
func (s *sightings) find(id []byte) (antenna uint8, seen bool) {
	hash := maphash.Bytes(s.seed, id)
	entry, _ := s.newer.entry(hash)
	if *entry == 0 {
		entry, _ = s.older.entry(hash)
	}
	return uint8(*entry), *entry != 0
}

// onAntennaOf calls run once: on the antenna that last saw the tag if the tag is still there,
// else on the working antenna, which is left as it was.
func (d *driver) onAntennaOf(id event.Hex, run func() error) error {
	seenOn, _ := d.sightings.find(id)
	if seenOn == 0 {
		return run()
	}
	var outcome error
	done := false
	_, gone := d.try(setWorkingAntenna, func() error {
		return d.With(antennaSetting, []byte{seenOn}, func() error {
			if d.Borrowed(antennaSetting) { // a harmless read shows whether the tag is still there
				outcome = d.findTag(id)
			}
			done = outcome == nil || readers.AsError(outcome).Code != readers.TagNotFound
			if done && (outcome == nil || refused(outcome)) { // a tag that refuses the read is there too
				outcome = run()
			}
			return d.Optional(outcome) // lets a late answer pass
		})
	})
	switch {
	case done:
		return outcome
	case gone != nil:
		return gone
	}
	return run()
}

// findTag reads the tag's PC word.
func (d *driver) findTag(id event.Hex) error {
	m, err := d.Memory(portable.Target{Tag: id}, portable.Bank{Bank: "epc"}, portable.Access{})
	if err == nil {
		_, err = m.Read(1, 1)
	}
	return err
}
