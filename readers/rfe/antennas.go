package rfe

import (
	"hash/maphash"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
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

// withTag calls run with the tag's name, on the antenna that last saw the tag. If the tag is not
// there any more, it tries the working antenna, which is left as it was.
func (d *driver) withTag(id event.Hex, run func(name counted) error) error {
	attempt := func() error {
		name, err := d.name(id)
		if err != nil {
			return err
		}
		return run(name)
	}
	seenOn, _ := d.sightings.find(id)
	if seenOn == 0 {
		return attempt()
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
		if done, err := d.onAntenna(antenna{seenOn}, working, attempt); done {
			return err
		}
	}
	return attempt()
}

// onAntenna makes an attempt on another antenna than the working one. It is not done if the tag was not reached.
func (d *driver) onAntenna(other, working antenna, attempt func() error) (done bool, err error) {
	err = d.order(setWorkingAntenna, other)
	if refused(err) {
		return false, nil
	}
	if err == nil {
		err = attempt()
	}
	if failure := d.order(setWorkingAntenna, working); failure != nil {
		d.Settings.Log.Warn("the working antenna could not be put back after a tag command",
			"antenna", working.Antenna, "error", failure)
		_ = d.Optional(failure) // lets a late answer pass; the command's own outcome is the one to report
	}
	return err == nil || readers.AsError(err).Code != readers.TagNotFound, err
}
