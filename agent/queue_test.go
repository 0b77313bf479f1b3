package agent

import (
	"errors"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/readers"
)

var lanes = map[rune]lane{'r': readLane, 'o': otherLane, 's': urgentLane, 'R': ruleLane}

func TestTheOrderOfAQueue(t *testing.T) {
	for added, want := range map[string]string{
		"roror": "roror",
		"rrrs":  "rsrr", // the first is with the driver already
		"rrors": "rrosr",
		"rroR":  "rRro",
	} {
		q, ran := newQueue(), ""
		q.open()
		for _, letter := range added {
			if err := q.add(readers.Job{Done: func(any, error) { ran += string(letter) }}, lanes[letter]); err != nil {
				t.Fatal(err)
			}
		}
		for len(q.next) > 0 {
			(<-q.next).Done(nil, nil)
		}
		if ran != want {
			t.Errorf("%s ran as %s, want %s", added, ran, want)
		}
	}
}

func TestBusyRulesTakeTurnsWithTheOthers(t *testing.T) {
	q, ran := newQueue(), ""
	q.open()
	var add func(letter rune)
	add = func(letter rune) {
		_ = q.add(readers.Job{Done: func(any, error) {
			if ran += string(letter); letter == 'R' {
				add('R')
			}
		}}, lanes[letter])
	}
	for _, letter := range "Rro" {
		add(letter)
	}
	for range 6 {
		(<-q.next).Done(nil, nil)
	}
	if ran != "RrRoRR" {
		t.Errorf("ran %s", ran)
	}
}

func TestAFullQueueAndAClosedOne(t *testing.T) {
	q, gone, failed := newQueue(), errors.New("gone"), 0
	job := readers.Job{Done: func(_ any, err error) {
		if errors.Is(err, gone) {
			failed++
		}
	}}
	q.open()
	full := strings.Repeat("r", 1+queueDepth) + strings.Repeat("o", queueDepth) + "R"
	for _, letter := range full {
		if err := q.add(job, lanes[letter]); err != nil {
			t.Fatal(err)
		}
	}
	for _, letter := range "ros" {
		if err := q.add(job, lanes[letter]); !errors.Is(err, errBusy) {
			t.Errorf("one more %c: %v", letter, err)
		}
	}
	q.close(gone)
	if err := q.add(job, ruleLane); !errors.Is(err, errReaderOffline) || failed != len(full) {
		t.Errorf("%d of %d failed, and the next got %v", failed, len(full), err)
	}
}
