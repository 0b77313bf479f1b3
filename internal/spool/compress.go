package spool

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"
)

const (
	// compressDelay is how long a finished segment may wait to be delivered before it is compressed.
	compressDelay = 10 * time.Second
	// draftName is the file in which a segment is written anew. It takes the segment's name only once it
	// is whole and fsynced, so a crash leaves the one or the other.
	draftName = "compressing.tmp"
)

var errUnreadable = errors.New("a part of the segment cannot be read")

// toCompress returns the segment that is due first, or the zero segment. A compressed one is due once more
// when the readers have passed it, so that a stream that is never acknowledged does not keep the others'
// records on the disk.
func (t *segments) toCompress(c cursor, synced uint64) (first segment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	backlog := t.bytes
	for i := range t.list {
		seg := &t.list[i]
		if seg.end <= c.First {
			backlog -= seg.size
		}
		if seg.end <= c.First || seg.end > synced || seg.growing || seg.final || seg.compressed && seg.end > c.Passed {
			continue
		}
		if !seg.compressed && backlog > t.maxSize/4 {
			seg.due = time.Now()
		}
		seg.due = cmp.Or(seg.due, time.Now().Add(compressDelay))
		if first.due.IsZero() || seg.due.Before(first.due) {
			first = *seg
		}
	}
	return first
}

// runCompressor loses nothing by a failure: the segment stays as it was.
func (s *store) runCompressor(ctx context.Context) {
	failing := false
	for next, wake := time.Now(), s.wakeCompressor; sleep(ctx, wake, next); {
		var err error
		if next, err = s.compressDue(ctx); err != nil && !failing {
			s.opts.Log.Warn("the spool cannot compress its backlog, and so holds fewer events", "error", err)
		} else if err == nil && failing {
			s.opts.Log.Info("the spool compresses its backlog again")
		}
		if failing, wake = err != nil, s.wakeCompressor; failing {
			next, wake = time.Now().Add(compressDelay), nil
		}
	}
}

// compressDue compresses what is due, and says when more will be.
func (s *store) compressDue(ctx context.Context) (next time.Time, err error) {
	var block blockWriter // its megabyte of buffers is kept only while there is work
	for s.failure() == nil && ctx.Err() == nil {
		seg := s.segments.toCompress(s.ledger.position(), s.queue.positions().synced)
		if seg.due.IsZero() || time.Until(seg.due) > 0 {
			return seg.due, nil
		}
		if err := s.compress(&seg, &block); errors.Is(err, errUnreadable) {
			seg.final = true // a later read may succeed, and a copy would make the loss certain
		} else if err != nil {
			return time.Time{}, err
		}
		s.segments.change(seg.first, func(listed *segment) { *listed = seg })
		if seg.size == fileHeader {
			s.chores.save.plan(0) // to delete it
		}
	}
	return time.Time{}, nil
}

// compress writes a segment anew, in blocks and without its settled records.
func (s *store) compress(seg *segment, block *blockWriter) error {
	var sc scanner
	defer sc.close()
	if found, err := s.folder.scan(&sc, seg.name(), seg.v1Stamps); !found {
		return cmp.Or(err, errUnreadable)
	}
	if start := sc.bytesAt(fileHeader, 1); !seg.compressed && start != nil && start[0] == blockMarker { // by an earlier run
		seg.compressed, seg.due = true, time.Time{}
		return nil
	}
	// Only what the saved cursor has passed may be left out, or it would look lost after a crash.
	saved, err := s.save()
	if err != nil {
		return err
	}
	if seg.v1Stamps != nil {
		saved = cursor{} // the stamps of later version 1 records depend on all of these
	}
	f, err := s.folder.open(draftName, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	size, err := copyRecords(f, &sc, block, saved)
	if err = cmp.Or(err, f.Sync(), f.Close()); err == nil {
		err = s.folder.replace(seg.name())
	}
	if err != nil {
		_ = s.folder.remove(draftName) // if it stays, the next try overwrites it
		return err
	}
	*seg = segment{first: seg.first, end: seg.end, size: size, compressed: true, final: seg.end <= saved.Passed}
	return nil
}

func copyRecords(to file, from *scanner, block *blockWriter, saved cursor) (size int64, err error) {
	write := func(b []byte) {
		if err == nil && len(b) > 0 {
			_, err = to.WriteAt(b, size)
			size += int64(len(b))
		}
	}
	for write(newFileHeader(version)); err == nil && from.advance(0); {
		r := from.current
		if saved.hasPassed(r) {
			continue
		}
		if !block.fits(r) {
			write(block.finish())
		}
		if block.fits(r) {
			block.add(r)
		} else { // it is larger than a block
			write(appendRecord(nil, string(r.stream), r))
		}
	}
	if write(block.finish()); from.unreadable {
		return 0, errUnreadable
	}
	return size, err
}
