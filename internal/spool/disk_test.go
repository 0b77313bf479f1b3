package spool

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func expectDegraded(t *testing.T, r *rig, cause string) {
	t.Helper()
	synctest.Wait()
	if got := r.Stats().Degraded; !strings.Contains(got, cause) || (got == "") != (cause == "") {
		t.Fatalf("Degraded is %q, want %q", got, cause)
	}
}

func TestUnwritableDiskDegradesAndRecovers(t *testing.T) {
	for cause, fault := range map[syscall.Errno]faults{syscall.ENOSPC: {full: true}, syscall.EROFS: {readOnly: true}} {
		t.Run(cause.Error(), func(t *testing.T) {
			bubble(t, Options{}, func(t *testing.T, r *rig) {
				r.append(2000)
				pass(time.Second)
				r.disk.set(fault)
				r.append(2000)
				safe := r.Sync()
				pass(time.Minute)
				expectDegraded(t, r, cause.Error())
				expectOutcome(t, safe, errPending)
				r.deliver(r.take(3000)...)
				r.rewind()

				r.disk.set(faults{})
				pass(retryDelay)
				expectDegraded(t, r, "")
				expectOutcome(t, safe, nil)
				r.expectLogged("writes to disk again", 1)
				r.kill() // what was delivered from memory must not look lost
				r.expect("", 0, 4000)
			})
		})
		t.Run(cause.Error()+" at start", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, Options{})
				r.disk.set(fault)
				r.open()
				expectDegraded(t, r, cause.Error())
				r.append(10)
				safe := r.Sync()
				r.expect("", 0, 10)
				expectOutcome(t, safe, nil)
				r.append(10)
				pass(time.Minute)
				r.expectLogged("in memory only", 1)
				r.disk.set(faults{})
				pass(retryDelay)
				r.kill()
				r.expect("", 0, 20)
			})
		})
	}
}

func TestMemoryQueueIsBounded(t *testing.T) {
	const events = 30000
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.disk.set(faults{full: true})
		r.append(events)
		stats := r.Stats()
		if drops := r.UnsyncedDrops(); drops == 0 || int64(drops) != stats.Dropped["memory_full"] {
			t.Errorf("%d drops, with %+v", drops, stats)
		}
		if stats.Bytes > queueLimit || stats.Bytes < queueLimit*9/10 {
			t.Errorf("got %+v", stats)
		}
		kept := events - int(stats.Dropped["memory_full"])
		r.expect("memory_full", 0, kept)
		r.append(events / 2) // delivery has made room
		r.expect("memory_full", 0, kept, events, events*3/2)
		expectOutcome(t, r.Sync(), nil)
		r.expectLogged("dropping events", 1)
	})
}

func TestAbandonedWaitersDoNotPileUp(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.disk.set(faults{full: true})
		r.append(1)
		oldest, second := r.Sync(), r.Sync()
		for range maxWaiters - 1 {
			r.Sync()
		}
		expectOutcome(t, oldest, errAbandoned)
		expectOutcome(t, second, errPending)
	})
}

func TestExpiryInMemoryFailsSync(t *testing.T) {
	bubble(t, Options{MaxAge: time.Minute}, func(t *testing.T, r *rig) {
		r.disk.set(faults{readOnly: true})
		r.append(3)
		safe := r.Sync()
		pass(2 * time.Minute)
		expectOutcome(t, safe, errUnsafe)
		r.expect("max_age")
	})
}

func TestCloseOnFullDiskAccountsForMemory(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(5)
		r.disk.set(faults{full: true})
		r.append(7)
		safe := r.Sync()
		if r.Close() == nil {
			t.Error("Close reported no error")
		}
		expectOutcome(t, safe, errClosed)
		r.expectLogged("count=7", 1)
		r.open()
		r.expect("memory_full", 0, 5)
	})
}

func TestSegmentsStayUntilTheirLossIsSaved(t *testing.T) {
	bubble(t, Options{MaxAge: time.Minute, MaxSize: 1 << 20}, func(t *testing.T, r *rig) {
		r.append(1000)
		pass(time.Second)
		r.disk.set(faults{failSync: true})
		pass(time.Hour)
		if r.Stats().Dropped["max_age"] != 1000 || r.disk.count("remove") != 0 {
			t.Errorf("removed %d files, with %+v", r.disk.count("remove"), r.Stats())
		}
	})
}

func TestFailedFsyncIsNotSafe(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.disk.set(faults{failSync: true})
		r.append(3)
		expectOutcome(t, r.Sync(), errUnsafe)
		expectDegraded(t, r, "sync")
		r.expect("", 0, 3)
	})
}

func TestSlowFsyncHoldsUpNothing(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		slow := make(chan struct{})
		defer close(slow)
		r.disk.set(faults{holdSync: slow})
		for range 4 { // more than the memory queue takes
			r.append(8000)
			pass(time.Second)
		}
		if written := r.segmentBytes(); written < int64(r.appended*recordBytes) {
			t.Errorf("only %d bytes were written", written)
		}
		r.expect("", 0, 32000)
	})
}

func TestStalledWriteLosesNothingWhileTheBrokerKeepsUp(t *testing.T) {
	bubble(t, Options{}, func(_ *testing.T, r *rig) {
		stall := make(chan struct{})
		r.disk.set(faults{holdWrite: stall})
		for range 4 {
			r.append(8000)
			r.drain()
		}
		r.append(5)
		close(stall)
		pass(time.Minute)
		r.kill()
		r.expect("", 0, 32005)
	})
}

func TestPowerCutLosesAtMostSyncInterval(t *testing.T) {
	bubble(t, Options{MaxSize: 1 << 20}, func(t *testing.T, r *rig) {
		r.append(1000)
		pass(r.options.SyncInterval)
		r.append(1)
		after := newRig(t, Options{Dir: r.disk.afterPowerCut(t, r.options.Dir)})
		after.open()
		after.appended = 1000
		after.expect("", 0, 1000)
	})
}

func TestFolderThatAppearsLateKeepsItsBacklogFirst(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.watchInterval = host.watchInterval
		r.append(10)
		must(t, r.Close())
		dir, away := r.options.Dir, filepath.Join(t.TempDir(), "away")
		must(t, os.Rename(dir, away))
		must(t, os.WriteFile(dir, nil, 0o600))
		r.open()
		expectDegraded(t, r, "mkdir")
		r.append(10)
		safe := r.Sync()
		early := r.take(5)
		r.deliver(early[:2]...)

		must(t, os.Remove(dir))
		must(t, os.Rename(away, dir))
		pass(retryDelay)
		expectDegraded(t, r, "")
		expectOutcome(t, safe, nil)
		r.Ack(tagStream, early[4].Seq) // must not be taken for one of the folder's records
		if rec := r.take(1)[0]; !rec.Seq.After(early[4].Seq) {
			t.Errorf("Seq fell from %v to %v", early[4].Seq, rec.Seq)
		}
		r.rewind()
		r.expect("", 10, 12, 0, 10, 12, 20)
	})
}

func TestLackOfDescriptorsIsNotDamage(t *testing.T) {
	bubble(t, Options{}, func(t *testing.T, r *rig) {
		r.append(2000)
		r.rewind() // closes the segment
		r.disk.set(faults{openError: syscall.EMFILE})
		if taken := r.take(1); len(taken) != 0 {
			t.Fatalf("got %s", taken[0].Payload)
		}
		pass(time.Minute)
		expectDegraded(t, r, syscall.EMFILE.Error())
		r.disk.set(faults{})
		r.expect("", 0, 2000)
	})
}
