package main

import (
	"flag"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// releasedFile lists all that a release has offered, one promise a line. Lines are only ever added.
const releasedFile = "testdata/released.txt"

var release = flag.Bool("release", false, "add what this build offers to "+releasedFile)

func TestNothingReleasedIsGoneOrChanged(t *testing.T) {
	text, err := os.ReadFile(releasedFile)
	if err != nil || len(text) == 0 && !*release {
		t.Fatalf("%s is missing or empty: %v", releasedFile, err)
	}
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	offered := offeredSurface(t)
	for _, promise := range released {
		if !offered.keeps(promise) {
			t.Errorf("released, and now gone or changed: %s", promise)
		}
	}
	if *release && !t.Failed() {
		all := slices.AppendSeq(released, maps.Keys(offered))
		slices.Sort(all)
		if err := os.WriteFile(releasedFile, []byte(strings.Join(slices.Compact(all), "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// keeps reports whether a promise still holds. One that ends in a range holds while the range only widens,
// and a list of required keys while none is added.
func (s surface) keeps(promise string) bool {
	if subject, promised, ok := strings.Cut(promise, " requires "); ok && !s[promise] {
		keys := func(list string) []string { return strings.Fields(strings.Trim(list, "[]")) }
		found := false
		for line := range s { // a reader's table has two such lines
			offered, ok := strings.CutPrefix(line, subject+" requires ")
			if found = found || ok; ok && slices.ContainsFunc(keys(offered), func(key string) bool { return !slices.Contains(keys(promised), key) }) {
				return false
			}
		}
		return found
	}
	subject, promised, isRange := strings.Cut(promise, " spans ")
	if s[promise] || !isRange {
		return s[promise]
	}
	for line := range s {
		if offered, ok := strings.CutPrefix(line, subject+" spans "); ok {
			lo, hi := bounds(offered)
			promisedLo, promisedHi := bounds(promised)
			return lo <= promisedLo && promisedHi <= hi
		}
	}
	return false
}

// bounds reads "1..8", "1s..1h" or a single value.
func bounds(span string) (lo, hi int64) {
	value := func(text string) int64 {
		if d, err := time.ParseDuration(text); err == nil {
			return int64(d)
		}
		n, _ := strconv.ParseInt(text, 0, 64) // the declarations have tests of their own
		return n
	}
	ends := strings.Split(span, "..")
	return value(ends[0]), value(ends[len(ends)-1])
}

func TestARangeMayOnlyWiden(t *testing.T) {
	offered := surface{"key a spans 1..10": true, "key b spans 1s..1m": true, "args requires [a b]": true}
	for promise, want := range map[string]bool{
		"key a spans 2..10": true, "key a spans 4": true, "key a spans 0..10": false, "key a spans 1..11": false,
		"key b spans 2s..30s": true, "key b spans 1s..1h": false, "key c spans 1..2": false,
		"args requires [a b c]": true, "args requires [a c]": false, "other requires []": false,
	} {
		if got := offered.keeps(promise); got != want {
			t.Errorf("%s: kept is %t", promise, got)
		}
	}
}
