package llrpsim

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

const (
	maxAccessSpecs = 8
	maxOperations  = 8  // of one AccessSpec
	maxWords       = 32 // of one read or write
)

type accessSpec struct {
	*node
	encoded    []byte
	enabled    bool
	left       int // operations until it deletes itself; 0 is no limit
	operations []*node
}

func (r *Reader) addAccessSpec(n *node, encoded []byte) *refusal {
	stop, operations := n.find("AccessStopTrigger"), n.find("AccessCommand").children[1:]
	unfit := func(op *node) bool {
		return !op.flag("id") || op.number("count") > maxWords || op.number("data") > maxWords
	}
	targets := n.all("TargetTag")
	switch {
	case len(r.accessSpecs) == maxAccessSpecs:
		return refuse(parameterError, "there is no room for another AccessSpec")
	case !n.flag("id") || n.flag("active") || n.number("protocol") != 1 || n.number("antenna") > r.model.antennas:
		return refuse(fieldError, "an AccessSpec needs an id, the disabled state, the Gen2 protocol and an antenna")
	case slices.ContainsFunc(r.accessSpecs, func(s *accessSpec) bool { return s.number("id") == n.number("id") }):
		return refuse(fieldError, "there is an AccessSpec %d already", n.number("id"))
	case n.flag("rospec") && (r.roSpec == nil || r.roSpec.id != n.number("rospec")):
		return refuse(fieldError, "there is no ROSpec %d", n.number("rospec"))
	case len(targets) > 2 || slices.ContainsFunc(targets, func(t *node) bool { return t.number("mask") != t.number("data") }):
		return refuse(fieldError, "a TagSpec has up to two patterns, each as long as its mask")
	case len(operations) > maxOperations || slices.ContainsFunc(operations, unfit):
		return refuse(fieldError, "there may be %d operations, each with an id and at most %d words", maxOperations, maxWords)
	case slices.ContainsFunc(n.all("LockPayload"), func(p *node) bool { return p.number("privilege") > 3 || p.number("field") > 4 }):
		return refuse(fieldError, "a lock is out of range")
	}
	left := stop.number("type") * stop.number("count")
	r.accessSpecs = append(r.accessSpecs, &accessSpec{node: n, encoded: encoded, left: left, operations: operations})
	return nil
}

func (r *Reader) changeAccessSpecs(verb string, id int) *refusal {
	meant := func(s *accessSpec) bool { return id == 0 || s.number("id") == id }
	if !slices.ContainsFunc(r.accessSpecs, meant) && (id != 0 || r.quirks.NothingToErase) {
		return refuse(fieldError, "there is no AccessSpec %d", id)
	}
	if verb == "DELETE" {
		r.accessSpecs = slices.DeleteFunc(r.accessSpecs, meant)
	}
	for _, s := range r.accessSpecs {
		if meant(s) {
			s.enabled = verb == "ENABLE"
		}
	}
	return nil
}

func (r *Reader) listAccessSpecs() (listed []byte) {
	const stateOffset = 11
	for _, s := range r.accessSpecs {
		listed = append(listed, s.encoded...)
		if s.enabled {
			listed[len(listed)-len(s.encoded)+stateOffset] = 0x80
		}
	}
	return listed
}

// access runs the first AccessSpec that fits a tag, up to an operation that fails. It returns its id and the results.
func (r *Reader) access(tag *sim.Tag, antenna int) (id int, results []byte) {
	for i, s := range r.accessSpecs {
		misses := func(t *node) bool { return matches(tag, t, t.vectors["mask"], t.vectors["data"]) != t.flag("match") }
		if !s.enabled || s.flag("rospec") && s.number("rospec") != r.roSpec.id ||
			s.flag("antenna") && s.number("antenna") != antenna || slices.ContainsFunc(s.all("TargetTag"), misses) {
			continue
		}
		if s.left == 1 {
			r.accessSpecs = slices.Delete(r.accessSpecs, i, i+1)
		}
		s.left = max(s.left-1, 0)
		for _, op := range s.operations {
			const codeOffset = 4
			result := r.operate(tag, op)
			if results = append(results, result...); result[codeOffset] != 0 {
				break
			}
		}
		return s.number("id"), results
	}
	return 0, nil
}

// matches compares a tag's memory with the bits of a pattern that a mask selects. A nil mask selects all.
func matches(tag *sim.Tag, where *node, mask, pattern []byte) bool {
	memory, first := tag.Memory(where.number("bank")), where.number("pointer")
	for i := range where.number("mask") {
		if first+i >= 8*len(memory) {
			return false
		}
		if (mask == nil || readBits(mask, i, 1) == 1) && readBits(memory, first+i, 1) != readBits(pattern, i, 1) {
			return false
		}
	}
	return true
}

// operate gives LLRP 1.0.1's result codes, in which a tag is silent after a wrong password.
func (r *Reader) operate(tag *sim.Tag, op *node) []byte {
	id, bank, offset := op.number("id"), op.number("bank"), 2*op.number("word")
	password := binary.BigEndian.AppendUint32(nil, uint32(op.numbers["password"]))
	switch op.name {
	case "Read":
		data, err := tag.Read(bank, offset, 2*op.number("count"), password)
		if short := r.quirks.TIDWords; short > 0 && bank == sim.TID && offset+len(data) > 2*short {
			data, err = nil, sim.ErrOverrun
		}
		return build("ReadResult", resultCode(err, 1, 1, 2), id, data)
	case "Write":
		words, err := tag.WriteWords(bank, offset, op.vectors["data"], password)
		return build("WriteResult", resultCode(err, 1, 2, 5), id, words)
	case "Kill":
		return build("KillResult", resultCode(tag.Kill(password), 3, 3, 4), id)
	}
	banks := []int{sim.Reserved, sim.Reserved, sim.EPC, sim.TID, sim.User}
	locks := []sim.Lock{sim.Secured, sim.LockedForever, sim.OpenForever, sim.Open}
	var err error
	for _, p := range op.children {
		if err == nil {
			err = tag.SetLock(banks[p.number("field")], locks[p.number("privilege")], password)
		}
	}
	return build("LockResult", resultCode(err, 2, 2, 3), id)
}

func resultCode(err error, overrun, locked, wrongPassword int) int {
	switch {
	case err == nil:
		return 0
	case errors.Is(err, sim.ErrOverrun):
		return overrun
	case errors.Is(err, sim.ErrLocked):
		return locked
	}
	return wrongPassword
}
