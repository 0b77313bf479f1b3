package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
)

// degrade stops the writer, if err is not nil, until retryDisk succeeds.
func (s *Spool) degrade(err error) {
	if err == nil {
		return
	}
	s.mu.Lock()
	healthy := s.fault == ""
	s.mu.Unlock()
	if healthy {
		s.setFault(err)
	}
}

// retryDisk tries everything that a healthy disk can do.
func (s *Spool) retryDisk() error {
	s.readMu.Lock()
	s.oldScan.close() // so that trim has to open a segment
	s.readMu.Unlock()
	s.thinQueue()
	err := s.attach()
	if err == nil {
		err = cmp.Or(s.trim(), s.checkpoint())
	}
	if err == nil {
		err = cmp.Or(s.flushAll(), s.fsync())
	}
	s.setFault(err)
	s.wakeWriter.raise()
	s.ready.raise()
	return nil
}

func (s *Spool) setFault(err error) {
	var fault string
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		// Without the file's name, which differs from try to try.
		fault = fmt.Sprintf("%s in %s: %v", failed.Op, s.opts.Dir, failed.Err)
	} else if err != nil {
		fault = fmt.Sprintf("%s: %v", s.opts.Dir, err)
	}
	s.mu.Lock()
	changed := s.fault != fault
	s.fault = fault
	if err != nil {
		s.plan(retryChore, retryDelay)
	}
	s.mu.Unlock()
	if changed && err != nil {
		s.opts.Log.Error("the spool keeps events in memory only (check the folder's free space and permissions)", "error", fault)
	} else if changed {
		s.opts.Log.Info("the spool writes to disk again", "dir", s.opts.Dir)
	}
}
