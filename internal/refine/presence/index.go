package presence

import (
	"bytes"
	"hash/maphash"
)

// index finds tags by id. It is a hash table chained through the tags themselves, because a Go map
// of 100,000 ids costs more cache misses for each read.
type index struct {
	seed    maphash.Seed
	buckets []*node[tag] // a power of two of them, at least two for each tag
	size    int
}

func newIndex() index {
	return index{seed: maphash.MakeSeed(), buckets: make([]*node[tag], 64)}
}

// link returns the pointer to the tag with an id, which is nil if there is no such tag.
func (x *index) link(id []byte) **node[tag] {
	link := &x.buckets[maphash.Bytes(x.seed, id)&uint64(len(x.buckets)-1)]
	for *link != nil && !bytes.Equal((*link).value.id(), id) {
		link = &(*link).value.chain
	}
	return link
}

func (x *index) find(id []byte) *node[tag] { return *x.link(id) }

func (x *index) add(n *node[tag]) {
	if 2*x.size >= len(x.buckets) {
		x.grow()
	}
	*x.link(n.value.id()), n.value.chain = n, nil
	x.size++
}

func (x *index) remove(n *node[tag]) {
	*x.link(n.value.id()) = n.value.chain
	x.size--
}

func (x *index) grow() {
	old := x.buckets
	x.buckets, x.size = make([]*node[tag], 2*len(old)), 0
	for _, n := range old {
		for n != nil {
			next := n.value.chain
			x.add(n)
			n = next
		}
	}
}
