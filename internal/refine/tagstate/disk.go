package tagstate

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// writer is an open file, which tests replace to fail the disk.
type writer interface {
	io.WriteCloser
	io.Seeker
	Sync() error
}

func openOnHost(name string, flag int) (writer, error) {
	return os.OpenFile(name, os.O_WRONLY|flag, 0o600)
}

// load returns what can be read of the file. Its error says what could not be.
func (f *File) load() ([]Entry, error) {
	file, err := os.Open(f.options.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	entries, damaged, err := replay(file)
	file.Close()
	switch {
	case errors.Is(err, errNewer):
		aside := f.options.Path + ".newer"
		return nil, cmp.Or(os.Rename(f.options.Path, aside), fmt.Errorf("%w; it is kept as %s", err, aside))
	case err == nil && damaged > 0:
		err = fmt.Errorf("missing or damaged lines: %d", damaged)
	}
	return entries, err
}

// append adds changes to a file that this run has written whole.
func (f *File) append(changes []Entry) error { return f.write(f.options.Path, 0, changes) }

// replace writes a new file beside the old one, so that a crash leaves one or the other.
func (f *File) replace(entries []Entry) error {
	next := f.options.Path + ".new"
	err := f.write(next, os.O_CREATE|os.O_TRUNC, entries)
	if err == nil {
		err = os.Rename(next, f.options.Path)
	}
	if err != nil {
		_ = os.Remove(next) // a full disk needs the room
		return err
	}
	if dir, err := os.Open(filepath.Dir(f.options.Path)); err == nil {
		_ = dir.Sync() // Windows and some file systems cannot do it at all
		dir.Close()
	}
	return nil
}

func (f *File) write(name string, flag int, entries []Entry) error {
	file, err := f.open(name, flag)
	if err != nil {
		return err
	}
	w, whole := bufio.NewWriterSize(file, 32<<10), flag&os.O_CREATE != 0
	if f.lines += len(entries); whole {
		f.lines = len(entries)
		writeLine(w, newHeader(f.lines))
	}
	_, err = file.Seek(0, io.SeekEnd)
	for i := range entries {
		writeLine(w, &entries[i])
	}
	if err = cmp.Or(err, w.Flush(), file.Sync()); err == nil && !whole {
		// The header follows the lines that it counts, so a crash can only leave it behind.
		if _, err = file.Seek(0, io.SeekStart); err == nil {
			writeLine(w, newHeader(f.lines))
			err = w.Flush()
		}
	}
	return cmp.Or(err, file.Close())
}
