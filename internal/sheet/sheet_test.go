package sheet

import "testing"

func TestCellsStayTextAndReadBack(t *testing.T) {
	for text, want := range map[string]string{
		"3074257BF7194E4000001A85": "3074257BF7194E4000001A85",
		"000000000000000000001234": `="000000000000000000001234"`,
		"3000E200":                 `="3000E200"`,
		"1/2":                      `="1/2"`,
		"=1+1":                     "'=1+1",
		"\t@SUM(A1)":               "'\t@SUM(A1)",
		"-5":                       "'-5",
		`="1"`:                     `'="1"`,
		"'tis":                     "''tis",
		"":                         "",
	} {
		if got := Text(text); got != want || Plain(got) != text {
			t.Errorf("%q is written as %q and read as %q; want %q", text, got, Plain(got), want)
		}
	}
}
