package epc

// bitReader reads an id from its most significant bit. Past the end it gives zeros and turns invalid.
type bitReader struct {
	id      []byte
	at      int // in bits
	invalid bool
}

func (r *bitReader) require(ok bool) { r.invalid = r.invalid || !ok }

// take reads a number of up to 64 bits.
func (r *bitReader) take(bits int) (n uint64) {
	at, end := r.at, r.at+bits
	r.at = end
	if end > 8*len(r.id) {
		r.invalid = true
		return 0
	}
	for at < end {
		step := min(8-at&7, end-at)
		n = n<<step | uint64(r.id[at>>3]<<(at&7)>>(8-step))
		at += step
	}
	return n
}

// zeros reads bits that must all be zero.
func (r *bitReader) zeros(bits int) {
	for ; bits > 0; bits -= 64 {
		r.require(r.take(min(bits, 64)) == 0)
	}
}

// onlyZerosLeft looks ahead, and reads nothing.
func (r *bitReader) onlyZerosLeft() bool {
	ahead := bitReader{id: r.id, at: r.at}
	ahead.zeros(8*len(r.id) - r.at)
	return !ahead.invalid
}

// bitWriter builds an id from its most significant bit.
type bitWriter struct {
	id []byte
	at int // in bits
}

// put appends the low bits of n.
func (w *bitWriter) put(n uint64, bits int) {
	for bit := bits - 1; bit >= 0; bit-- {
		if w.at&7 == 0 {
			w.id = append(w.id, 0)
		}
		w.id[w.at>>3] |= byte(n>>bit&1) << (7 - w.at&7)
		w.at++
	}
}

// characters appends the low bits of each character.
func (w *bitWriter) characters(text string, bits int) {
	for _, c := range []byte(text) {
		w.put(uint64(c), bits)
	}
}
