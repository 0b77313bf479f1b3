package baracodasim

import (
	"cmp"
	"fmt"
	"strings"
)

// encode lays a capture out as section 2.2.2 says.
func (s *Scanner) encode(c capture) []byte {
	on := func(switches byte, bit int, text byte) string {
		return string(s.settings[text][1:][:s.settings[text][0]*(s.settings[switches][0]>>bit&1)])
	}
	text, code := "", byte(barcodeCapture)
	if c.isTag {
		text, code = s.tagText(c.data), tagCapture
	} else {
		text = s.barcodeText(c.aim, string(c.data))
	}
	text = on(captureFormat, 1, capturePrefix) + text + on(captureFormat, 0, captureSuffix)
	text = on(dataFormat, 1, dataPrefix) + text + on(dataFormat, 0, dataSuffix)
	if s.settings[captureFormat][0]&4 != 0 {
		text = c.at.Format("060102150405") + text
	}
	if s.settings[captureMode][0]&0x80 != 0 {
		text = fmt.Sprint(flag(c.isTag)) + text
	}
	if s.format() == raw {
		return []byte(text)
	}
	return s.frame(code+flag(s.format() == withACK), []byte(text))
}

// headers has the decoder's header for each symbology character of an AIM identifier.
var headers = map[byte]byte{'G': 'B', 'C': 'C', 'E': 'D', 'A': 'E', 'F': 'F', 'I': 'G', 'S': 'H', 'H': 'J', 'M': 'K', 'e': 'N'}

func (s *Scanner) barcodeText(aim, text string) string {
	header := headers[aim[1]]
	if aim == "]E4" {
		header = 'M'
	}
	d := cmp.Or(s.decoders[header], &decoder{})
	if aim == "]C1" {
		text = strings.ReplaceAll(text, "\x1D", strings.Repeat(string(d.separator), int(d.specific&sendGS)))
	}
	if s.quirks.ShortAIM && strings.ContainsAny(aim[1:2], "EFGHIMS") {
		aim = aim[:2]
	}
	if s.settings[aimIdentifier][0] == 1 {
		text = aim + text
	}
	if d.general&prefixOn != 0 {
		text = string(d.prefix) + text
	}
	if d.general&suffixOn != 0 {
		text += string(d.suffix)
	}
	return text
}
