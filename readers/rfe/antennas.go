package rfe

import (
	"hash/maphash"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// recentTags is how many of the tags last read are always remembered. A map of more takes twice the memory.
const recentTags = 896

// sightings remembers the antenna that last saw each tag. Ids are kept as hashes, so that a read allocates nothing.
type sightings struct {
	seed         maphash.Seed
	newer, older map[uint32]uint8
}

func newSightings() sightings {
	return sightings{maphash.MakeSeed(), map[uint32]uint8{}, map[uint32]uint8{}}
}

func (s *sightings) note(id []byte, antenna int) {
	if len(s.newer) == recentTags {
		s.newer, s.older = s.older, s.newer
		clear(s.newer)
	}
	s.newer[uint32(maphash.Bytes(s.seed, id))] = uint8(antenna)
}

// find returns antenna 0 for a tag whose read named none.
func (s *sightings) find(id []byte) (antenna uint8, seen bool) {
	key := uint32(maphash.Bytes(s.seed, id))
	if antenna, seen = s.newer[key]; !seen {
		antenna, seen = s.older[key]
	}
	return antenna, seen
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
