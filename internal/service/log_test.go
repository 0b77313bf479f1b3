package service

import (
	"bufio"
	"encoding/json"
	"io"
	"testing"
	"testing/synctest"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

func TestAStalledLogHoldsNobodyUpAndAccountsForEachLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 20_000
		in, out := io.Pipe()
		log, flush := newLogger(config.Log{Level: "error", Format: "json"}, out)
		log.Error("line", "n", 0)
		synctest.Wait()
		for n := 1; n < lines; n++ {
			log.Error("line", "n", n)
		}
		flush()

		next, dropped, scanner := 0, 0, bufio.NewScanner(in)
		for next < lines && scanner.Scan() {
			var line struct{ N, Lines int }
			if err := json.Unmarshal(scanner.Bytes(), &line); err != nil || line.Lines == 0 && line.N != next {
				t.Fatalf("got %s in place of line %d", scanner.Bytes(), next)
			}
			next, dropped = next+max(line.Lines, 1), dropped+line.Lines
		}
		if next != lines || dropped == 0 {
			t.Errorf("%d lines are accounted for, of which %d were dropped", next, dropped)
		}
		if log.Error("later"); !scanner.Scan() {
			t.Error("the log did not go on")
		}
	})
}
