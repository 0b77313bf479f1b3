package spool

import (
	"testing"
	"testing/synctest"
)

// testdata/v1 was written by format version 1, and must never be made anew. It has three
// segments, a cursor inside the first, a gap event that was handed out, and a loss that has none yet.
func TestOpensFormatVersion1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Options{Dir: copyDir(t, "testdata/v1"), MaxAge: year})
		r.appended, r.gapsMade, r.payloadOf = 30, 100, paddedPayloadOf
		r.open()
		taken := r.take(2)
		if at := taken[1].At.UTC().Format("2006-01-02 15:04:05"); at != "2000-01-01 00:00:00" {
			t.Errorf("the first event is from %s", at)
		}
		r.deliver(taken...)
		r.expect("rejected", 3, 30)
		if g := r.reported; len(g) != 2 || g[0].ID != 1 || g[0].Count != 1 || g[1].ID != 101 {
			t.Errorf("got the gaps %+v", g)
		}
	})
}
