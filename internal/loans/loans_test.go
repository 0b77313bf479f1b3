package loans

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

const dock = "rfe /dev/ttyUSB0"

var siren = []Loan{{Setting: "output 2", Own: event.Hex{0}, Ours: []event.Hex{{1}}}}

type folder struct {
	*testing.T
	dir, path string

	mu  sync.Mutex
	log bytes.Buffer
}

func inFolder(t *testing.T, name string, test func(*folder)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			dir := t.TempDir()
			test(&folder{T: t, dir: dir, path: filepath.Join(dir, FileName)})
		})
	})
}

func (f *folder) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(line)
}

func (f *folder) logged() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.String()
}

func (f *folder) open() *Book {
	b := Open(f.dir, slog.New(slog.NewTextHandler(f, nil)))
	f.Cleanup(b.Close)
	return b
}

func (f *folder) must(err error) {
	if f.Helper(); err != nil {
		f.Fatal(err)
	}
}

// expect fails unless a run that started now would find these loans.
func (f *folder) expect(want []Loan) {
	f.Helper()
	synctest.Wait()
	if got := Open(f.dir, slog.Default()).Account(dock).Loans(); !reflect.DeepEqual(got, want) {
		f.Errorf("the file has %v, want %v", got, want)
	}
}

func TestFile(t *testing.T) {
	inFolder(t, "version 1 is read, and written the same", func(f *folder) {
		fixture, err := os.ReadFile("testdata/v1.json")
		f.must(err)
		f.must(os.WriteFile(f.path, fixture, 0o600))
		f.expect(siren)
		b := f.open()
		f.must(os.Remove(f.path))
		b.Rewrite()
		synctest.Wait()
		if got, _ := os.ReadFile(f.path); !bytes.Equal(got, fixture) {
			f.Errorf("wrote %s", got)
		}
	})
	inFolder(t, "a new loan is written at once, and one that is taken again is not", func(f *folder) {
		a := f.open().Account(dock)
		f.must(<-a.Put(siren))
		f.expect(siren)
		if a.Put(nil) != nil || a.Put(siren) != nil {
			f.Error("there is something to wait for")
		}
		a.Put(nil)
		time.Sleep(writeDelay)
		f.expect(nil)
	})
	inFolder(t, "a loan that has ended leaves the file although another reader goes on borrowing", func(f *folder) {
		b := f.open()
		f.must(<-b.Account(dock).Put(siren))
		b.Account(dock).Put(nil)
		for range 4 {
			b.Account("other").Put(siren)
			time.Sleep(writeDelay / 4)
			b.Account("other").Put(nil)
		}
		f.expect(nil)
	})
	inFolder(t, "closing leaves no file when all is given back", func(f *folder) {
		b := f.open()
		f.must(<-b.Account(dock).Put(siren))
		b.Account(dock).Put(nil)
		b.Close()
		if left, _ := os.ReadDir(f.dir); len(left) > 0 {
			f.Errorf("left %v", left)
		}
	})
	inFolder(t, "a failing disk is logged once, not waited for, and tried again", func(f *folder) {
		a := f.open().Account(dock)
		f.must(os.Remove(f.dir))
		f.must(<-a.Put(siren))
		if time.Sleep(time.Minute); a.Put(siren) != nil || strings.Count(f.logged(), "cannot be recorded") != 1 {
			f.Errorf("logged %s", f.logged())
		}
		f.must(os.Mkdir(f.dir, 0o700))
		time.Sleep(writeDelay)
		f.expect(siren)
	})
	inFolder(t, "a stalled disk is waited for only at first, and holds up no Close for long", func(f *folder) {
		b, disk := f.open(), make(chan struct{})
		b.store = func(path string, accounts map[string][]Loan) error {
			<-disk
			return store(path, accounts)
		}
		first := b.Account("other").Put(siren)
		time.Sleep(DiskWait)
		second, began := b.Account(dock).Put(siren), time.Now()
		if b.Close(); first == nil || second != nil || time.Since(began) > DiskWait {
			f.Errorf("got %v and %v, and closed in %s", first, second, time.Since(began))
		}
		close(disk)
		f.expect(siren)
	})
	for _, text := range []string{"", "{", "{}", `{"version":1,"readers":7}`} {
		inFolder(t, "a damaged file is set aside: "+text, func(f *folder) {
			f.must(os.WriteFile(f.path, []byte(text), 0o600))
			f.must(<-f.open().Account(dock).Put(siren))
			f.expect(siren)
			if kept, err := os.ReadFile(f.path + ".damaged"); err != nil || string(kept) != text || !strings.Contains(f.logged(), "damaged") {
				f.Errorf("kept %q (%v), and logged %s", kept, err, f.logged())
			}
		})
	}
	inFolder(t, "a newer file is left alone", func(f *folder) {
		const text = `{"version":2,"readers":7}`
		f.must(os.WriteFile(f.path, []byte(text), 0o600))
		b := f.open()
		b.Account(dock).Put(siren)
		b.Close()
		if got, _ := os.ReadFile(f.path); string(got) != text || !strings.Contains(f.logged(), "newer release") {
			f.Errorf("left %s, and logged %s", got, f.logged())
		}
	})
}
