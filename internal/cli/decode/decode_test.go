package decode

import (
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/bluebox"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func explained(t *testing.T, log string, o Options) string {
	t.Helper()
	lines, err := Lines([]byte(log), o)
	if err != nil {
		return err.Error()
	}
	var out strings.Builder
	Write(&out, o.Protocol, lines)
	return out.String()
}

func TestTrace(t *testing.T) {
	const log = "2026-03-01T09:30:00.000000Z dock > 524645010101020004\r\n" +
		"2026-03-01T09:30:00.001000Z dock > 56\r\n" +
		"2026-03-01T09:30:00.002000Z pen < 96000096\r\n" +
		"# a comment\r\n" +
		"2026-03-01T09:30:00.003000Z dock < FF5246450150030201 03A004A7\r\n"
	tidy := strings.Replace(log, " 03A0", "03A0", 1) + "2026-03-01T09:30:01.000000Z dock > ******\n"
	const want = "09:30:00.001 > 01-01 get_info/get_serial_number\n" +
		"09:30:00.003 < skipped: noise\n" +
		"09:30:00.003 < 50-03 read_tag A0: the reader could not reach the tag\n" +
		"09:30:01.000 > 3 concealed bytes\n"
	if got := explained(t, tidy, Options{Protocol: rfe.Protocol, Source: "dock"}); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := explained(t, tidy, Options{Protocol: rfe.Protocol}); !strings.Contains(got, "dock, pen: choose one with --reader") {
		t.Errorf("got %s", got)
	}
	if got := explained(t, log, Options{Protocol: rfe.Protocol}); !strings.Contains(got, "line 5") {
		t.Errorf("got %s", got)
	}
}

// The frames of section 4.6 of the BLUEBOX manual.
func TestCandump(t *testing.T) {
	const log = `(1750963033.0) can0 1CECFFEB#20120003FF00FF00
(1750963033.05) can0 1CEBFFEB#0110003000E20040
(1750963033.1) can0 1CEBFFEB#0280671001512530
(1750963033.15) can0 1CEBFFEB#0314E75466FFFFFF
(1750963033.2) can0 18EFEB14#010034FFFFFFFFFF`
	got := explained(t, log, Options{Protocol: bluebox.Protocol, Host: 0x14})
	for _, want := range []string{
		"235 to 255: broadcast of 18 bytes in 3 packets", "packet 3", "E200408067100151253014E7", "> 18EFEB14", "get_info",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestPublicLog(t *testing.T) {
	got := explained(t, string(testenv.Data(t, "j1939-rtscts-abort-then-full.log")), Options{Protocol: bluebox.Protocol, Host: 0x1C})
	for _, want := range []string{"abort, reason 1", "lost a transfer from 28", "received 22 bytes"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
