package spool

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// watched is bubble for a spool that looks at its folder as often as a real one. It counts the calls of Replaced.
func watched(t *testing.T, o Options, test func(t *testing.T, r *rig, replaced *int)) {
	synctest.Test(t, func(t *testing.T) {
		replaced := 0
		o.Dir, o.Replaced = filepath.Join(t.TempDir(), "data", "spool"), func() { replaced++ }
		r := newRig(t, o)
		r.watchInterval = host.watchInterval
		r.open()
		test(t, r, &replaced)
	})
}

func (r *rig) deleteFolder() { must(r.t, os.RemoveAll(filepath.Dir(r.options.Dir))) }

func (r *rig) emptyFolder() {
	names, err := filepath.Glob(r.path("*"))
	must(r.t, err)
	for _, name := range names {
		must(r.t, os.Remove(name))
	}
}

// hideFolder does what a mount does: the folder lives on, but its path no longer leads to it.
func (r *rig) hideFolder() { must(r.t, os.Rename(r.options.Dir, r.options.Dir+".hidden")) }

func TestEventsOutliveTheirFolder(t *testing.T) {
	for how, lose := range map[string]func(*rig){"deleted": (*rig).deleteFolder, "emptied": (*rig).emptyFolder, "covered": (*rig).hideFolder} {
		for then, reopen := range map[string]func(*rig){
			"stop at once": (*rig).restart,
			"kill":         func(r *rig) { pass(host.watchInterval); r.kill() },
			"go on":        func(*rig) { pass(host.watchInterval) },
		} {
			t.Run(how+", "+then, func(t *testing.T) {
				watched(t, Options{}, func(t *testing.T, r *rig, replaced *int) {
					r.append(200)
					r.deliver(r.take(10)...)
					pass(time.Minute + time.Second/2)
					lose(r)
					r.append(5)
					safe := r.Sync()
					expectOutcome(t, safe, errPending)
					reopen(r)
					expectOutcome(t, safe, nil)
					expectDegraded(t, r, "")
					r.append(5)
					r.expect("", 0, 210)
					if r.expectLogged("events_moved=195", 1); *replaced != 1 {
						t.Errorf("Replaced was called %d times", *replaced)
					}
				})
			})
		}
	}
}

func TestWhatWasOnlyInADeletedFolderIsCounted(t *testing.T) {
	watched(t, Options{}, func(t *testing.T, r *rig, _ *int) {
		r.Append(tagStream, make([]byte, maxRecord)) // an earlier loss
		r.append(5000)
		r.take(100)
		pass(time.Minute)
		r.deleteFolder()
		pass(host.watchInterval)
		dropped := r.Stats().Dropped
		r.kill()
		r.drain()
		lost := int(dropped["corrupt"])
		if !slices.Equal(runs(r.received), []int{lost, 5000}) || r.lost() != lost+1 || dropped["rejected"] != 1 || lost > 4500 {
			t.Errorf("received %v and the gaps %+v, with %v dropped", runs(r.received), r.reported, dropped)
		}
	})
}

func TestACoveredBacklogMovesWhole(t *testing.T) {
	watched(t, Options{MaxSize: 4 << 20}, func(t *testing.T, r *rig, _ *int) {
		r.payloadOf = paddedPayloadOf
		for range 4 { // more than MaxSize, before compression
			r.append(5000)
		}
		before := r.take(3)
		r.hideFolder()
		pass(host.watchInterval)
		if after := r.take(3); !slices.Equal(stampsOf(after), stampsOf(before)) || after[0].At != before[0].At || !after[0].Seq.After(before[2].Seq) {
			t.Errorf("%v became %v", before, after)
		}
		r.rewind()
		r.expect("", 0, 20000)

		must(t, r.Close()) // the mount goes again
		r.options.Dir += ".hidden"
		r.open()
		r.expectWaiting(0)
	})
}

func TestACoverThatCannotBeUsedDegradesTheSpool(t *testing.T) {
	watched(t, Options{}, func(t *testing.T, r *rig, replaced *int) {
		r.append(2000)
		r.hideFolder()
		other := newRig(t, Options{Dir: r.options.Dir})
		other.open()
		r.append(1)
		safe := r.Sync()
		pass(time.Minute)
		expectDegraded(t, r, "another rfid-agent")
		expectOutcome(t, safe, errPending)

		must(t, other.Close())
		pass(host.watchInterval)
		expectOutcome(t, safe, nil)
		if r.expect("", 0, 2001); *replaced != 1 {
			t.Errorf("Replaced was called %d times", *replaced)
		}
	})
}

func TestARemovedLockFileMovesNothing(t *testing.T) {
	watched(t, Options{}, func(t *testing.T, r *rig, replaced *int) {
		r.append(2000)
		must(t, os.Remove(r.path(lockName)))
		pass(time.Minute)
		r.restart()
		if r.expect("", 0, 2000); *replaced != 0 {
			t.Error("the spool moved")
		}
	})
}
