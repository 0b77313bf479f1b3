package gen2

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestTag(t *testing.T) {
	const epc = "3074257BF7194E4000001A85"
	for _, c := range []struct{ name, pc, words, want string }{
		{"plain", "3000", epc, epc},
		{"no PC word", "", epc, epc},
		{"one XPC word", "3A00", "0004" + epc, epc},
		{"two XPC words", "4200", "8004 0001" + epc, epc},
		{"XPC word left out by the reader", "3A00", epc, epc},
		{"empty EPC", "0000", "", ""},
		{"empty EPC that announces an XPC word", "0200", "", ""},
		{"nothing but an XPC word", "0A00", "0004", ""},
		{"second XPC word missing", "0A00", "8004", ""},
	} {
		tag, ok := Tag(testenv.Bytes(c.pc), testenv.Bytes(c.words))
		if tag.ID.String() != c.want || ok != (c.want != "") || tag.PC.String() != c.pc {
			t.Errorf("%s: got %+v, %t", c.name, tag, ok)
		}
	}
}
