package rfe

import (
	"hash/maphash"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// recentTags is how many of the tags last read are always remembered.
const recentTags = 1024

// sightings remembers the antenna that last saw each tag. Ids are kept as hashes, so that a read allocates nothing.
type sightings struct {
	seed         maphash.Seed
	newer, older map[uint64]uint8
}

func newSightings() sightings {
	return sightings{maphash.MakeSeed(), map[uint64]uint8{}, map[uint64]uint8{}}
}

func (s *sightings) note(id []byte, antenna int) {
	if len(s.newer) == recentTags {
		s.newer, s.older = s.older, s.newer
		clear(s.newer)
	}
	s.newer[maphash.Bytes(s.seed, id)] = uint8(antenna)
}

// find returns antenna 0 for a tag whose read named none.
func (s *sightings) find(id []byte) (antenna uint8, seen bool) {
	key := maphash.Bytes(s.seed, id)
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
	var working antenna
	known, err := d.try(getWorkingAntenna, func() (err error) {
		working, err = call[antenna](d, getWorkingAntenna)
		return err
	})
	if err != nil {
		return err
	}
	if known && working.Antenna != seenOn {
		if done, err := d.onAntenna(antenna{seenOn}, working, id, run); done {
			return err
		}
	}
	return run()
}

// onAntenna calls run on another antenna than the working one, if a harmless read finds the tag there.
func (d *driver) onAntenna(other, working antenna, id event.Hex, run func() error) (done bool, err error) {
	err = d.order(setWorkingAntenna, other)
	if refused(err) {
		return false, nil
	}
	if err == nil {
		err = d.findTag(id)
	}
	done = err == nil || readers.AsError(err).Code != readers.TagNotFound
	if done && (err == nil || refused(err)) { // a tag that refuses the read is there too
		err = run()
	}
	if failure := d.order(setWorkingAntenna, working); failure != nil {
		d.Settings.Log.Warn("the working antenna could not be put back after a tag command",
			"antenna", working.Antenna, "error", failure)
		if gone := d.Optional(failure); gone != nil && !done { // lets a late answer pass
			return true, gone
		}
	}
	return done, err
}

// findTag reads the tag's PC word.
func (d *driver) findTag(id event.Hex) error {
	m, err := d.Memory(portable.Target{Tag: id}, portable.Bank{Bank: "epc"}, portable.Access{})
	if err == nil {
		_, err = m.Read(1, 1)
	}
	return err
}
