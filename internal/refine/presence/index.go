package presence

import "hash/maphash"

// index finds a tag by its id. It is a hash table that links the tags of a bucket through tag.next,
// because a map in which tags come and go takes much more memory.
type index struct {
	seed    maphash.Seed
	buckets []*node[tag] // at least as many as there are tags, and a power of two
	size    int
}

func newIndex() index { return index{seed: maphash.MakeSeed(), buckets: make([]*node[tag], 16)} }

// link returns the pointer that leads to the tag with an id, or the nil one at the end of its bucket.
func (x *index) link(id string) **node[tag] {
	link := &x.buckets[maphash.String(x.seed, id)&uint64(len(x.buckets)-1)]
	for *link != nil && (*link).value.id != id {
		link = &(*link).value.next
	}
	return link
}

func (x *index) find(id string) *node[tag] { return *x.link(id) }

// add takes a tag whose id is not in the index.
func (x *index) add(n *node[tag]) {
	if x.size++; x.size > len(x.buckets) {
		old := x.buckets
		x.buckets = make([]*node[tag], 2*len(old))
		for _, moved := range old {
			for moved != nil {
				next := moved.value.next
				moved.value.next = nil
				*x.link(moved.value.id) = moved
				moved = next
			}
		}
	}
	*x.link(n.value.id) = n
}

func (x *index) remove(n *node[tag]) {
	*x.link(n.value.id) = n.value.next
	x.size--
}
