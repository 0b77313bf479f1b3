package agent

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
)

var errBusy = readers.Busy.Errorf("")

func TestARepeatGetsTheFirstReply(t *testing.T) {
	var l replyCache
	var replies []string
	repeat := func(reply []byte) { replies = append(replies, string(reply)) }
	if first, err := l.open("a", time.Now(), repeat); !first || err != nil {
		t.Fatal(first, err)
	}
	for range mostWaiting {
		if first, err := l.open("a", time.Now(), repeat); first || err != nil || replies != nil {
			t.Fatal(first, err, replies)
		}
	}
	if first, err := l.open("a", time.Now(), repeat); first || !errors.Is(err, errBusy) {
		t.Fatal(first, err)
	}
	l.recordReply("a", []byte("done"), true)
	if first, _ := l.open("a", time.Now().Add(idLifetime-time.Minute), repeat); first ||
		len(replies) != mostWaiting+1 || replies[mostWaiting] != "done" {
		t.Fatal(first, replies)
	}
	if first, _ := l.open("a", time.Now().Add(idLifetime+time.Minute), repeat); !first || l.changes.bytes != 0 {
		t.Errorf("the id was kept, with %d bytes", l.changes.bytes)
	}
}

func TestAFullMemoryRefusesRatherThanForgets(t *testing.T) {
	for size, want := range map[int]int{1: mostIDs, mostBytes / 4: 4} {
		var l replyCache
		n := 0
		for ; n <= mostIDs; n++ {
			if _, err := l.open(strconv.Itoa(n), time.Now(), nil); errors.Is(err, errBusy) {
				break
			}
			l.recordReply(strconv.Itoa(n), make([]byte, size), true)
		}
		if first, err := l.open("0", time.Now(), func([]byte) {}); n != want || first || err != nil {
			t.Errorf("took %d ids, want %d; the oldest is new: %t, %v", n, want, first, err)
		}
	}
}

func TestReadsAndRefusalsDoNotCrowdOutAChange(t *testing.T) {
	for _, reply := range [][]byte{make([]byte, 1), make([]byte, mostBytes/4)} {
		var l replyCache
		for n := range 2 * mostIDs {
			if _, err := l.open(strconv.Itoa(n), time.Now(), nil); err != nil {
				t.Fatal(err)
			}
			l.recordReply(strconv.Itoa(n), reply, n == 0)
		}
		first, _ := l.open("0", time.Now(), func([]byte) {})
		if first || len(l.entries) > mostHarmless+1 || l.harmless.bytes > mostBytes {
			t.Errorf("forgotten: %t, with %d entries of %d bytes", first, len(l.entries), l.harmless.bytes)
		}
	}
}
