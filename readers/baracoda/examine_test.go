package baracoda

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/readers"
)

// settings returns the different lines that findings ask for.
func settings(findings []readers.Finding) string {
	var lines []string
	for _, f := range findings {
		if !f.Holds && !slices.Contains(lines, f.Setting) {
			lines = append(lines, f.Setting)
		}
	}
	return strings.Join(lines, "\n")
}

func TestFindings(t *testing.T) {
	for _, c := range []struct {
		quirks  baracodasim.Quirks
		program string
		want    string
		keys    string // with which the same scanner needs nothing more
	}{
		{quirks: baracodasim.Quirks{SequenceLast: true}, want: `sequence_byte = "last"`, keys: `{"sequence_byte":"last"}`},
		{quirks: baracodasim.Quirks{IgnoresACK: true}, want: `frame_format = "framed"`, keys: `{"frame_format":"framed"}`},
		{quirks: baracodasim.Quirks{NoLock: true}, want: `erase_unlocked = true`, keys: `{"erase_unlocked":true}`},
		{quirks: baracodasim.Quirks{ShortAIM: true}, want: `short_aim = true`, keys: `{"short_aim":true}`},
		{quirks: baracodasim.Quirks{BCDClock: true}, want: `sync_clock = false`},
		{program: "FE 43 44 01 6E", want: `on_connect = [{ command = "change_symbology", ` +
			`args = { symbology = "code-128", changes = ["send_gs_on"] } }]`},
		{program: "FE 43 45 02 46 7C", want: `on_connect = [{ command = "set_gs_replacement", ` +
			`args = { symbology = "code-128", character = "\u001D" } }]`},
	} {
		examine := func(r *rig) string {
			scanner(r).SetQuirks(c.quirks)
			if c.program != "" {
				program(r, c.program)
			}
			saved := scanner(r).Saved()
			time.AfterFunc(15*time.Second, func() { scanner(r).ScanBarcode(ean) })
			findings := r.Examination()
			if scanner(r).Saved() != saved || r.Reads(r.Tag.ID()) == nil {
				r.Error("a setting has changed, or the tag was not read")
			}
			return settings(findings)
		}
		subject.Run(t, c.want, func(r *rig) {
			if got := examine(r); got != c.want {
				r.Errorf("got %q", got)
			}
		})
		if c.keys != "" {
			subject.Run(t, c.want+" is set", func(r *rig) {
				r.Configure(c.keys)
				if got := examine(r); got != "" {
					r.Errorf("got %q", got)
				}
			})
		}
	}
	subject.Run(t, "advise nothing from an answer with an even code", func(r *rig) {
		scanner(r).SetQuirks(baracodasim.Quirks{EvenAnswers: true})
		if got := settings(r.Examination()); got != "" {
			r.Errorf("got %q", got)
		}
	})
	subject.Run(t, "confirm every assumption", func(r *rig) {
		program(r, "6C 1A0301091E00")
		time.AfterFunc(5*time.Second, func() { scanner(r).ScanBarcode(ean) })
		findings := r.Examination()
		for _, a := range Protocol.Assumptions {
			if !slices.ContainsFunc(findings, func(f readers.Finding) bool { return f.Assumption == a && f.Holds }) {
				r.Errorf("not confirmed: %s", a.Text)
			}
		}
	})
	subject.Run(t, "come from a waiting capture, which is not acknowledged", func(r *rig) {
		scanner(r).SetQuirks(baracodasim.Quirks{SequenceLast: true})
		program(r, "48 01")
		scanner(r).Store(uid(1))
		got := settings(r.Examination())
		if !strings.HasPrefix(got, `sequence_byte = "last"`) || acks(r) != nil || r.Reads(r.Tag.ID()) == nil {
			r.Errorf("got %q, and released %X", got, scanner(r).Released())
		}
	})
}
