package baracodasim

import (
	"bytes"
	"slices"
	"strings"
)

// Bits of a symbology's general options.
const (
	minOn    = 1 << 1
	maxOn    = 1 << 4
	prefixOn = 1 << 5
	suffixOn = 1 << 6
)

// sendGS is the option of Code 128 that has group separators sent.
const sendGS = 1 << 0

// decoder is one symbology's settings. Only the prefix, the suffix and the group separator have an effect.
type decoder struct {
	general, specific, least, most, voting, separator byte
	prefix, suffix                                    []byte
}

func newDecoder(header byte) *decoder {
	specific := map[byte]byte{'C': sendGS, 'E': 5}[header]
	return &decoder{general: 1, specific: specific, least: 6, most: 32, voting: 2, separator: 0x1D}
}

// decode runs a command of the barcode decoder.
func (s *Scanner) decode(p []byte) []byte {
	if s.quirks.Imager || len(p) < 3 || int(p[2]) != len(p)-3 || p[0] != 'A' && s.decoders[p[0]] == nil {
		return []byte{0}
	}
	header, kind, args := p[0], p[1], p[3:]
	answer := s.decoders[header].read(header, kind, args)
	if answer == nil {
		ok := header != 'A' || kind != 'B' || len(args) == 1
		for h, d := range s.decoders {
			if header == 'A' || header == h {
				ok = ok && d.write(h, kind, args)
			}
		}
		answer = s.outcome(ok)
	}
	return append([]byte{header, kind, byte(len(answer))}, answer...)
}

func (d *decoder) read(header, kind byte, args []byte) []byte {
	if d == nil {
		return nil
	}
	switch string(append([]byte{kind}, args...)) {
	case "A":
		if strings.IndexByte("DLMNO", header) >= 0 { // of fixed length
			return []byte{d.general, d.specific}
		}
		return []byte{d.general, d.specific, d.least, d.most}
	case "EE":
		return []byte{d.voting}
	case "EG":
		return []byte{d.separator}
	case "EJ":
		return withCount(d.prefix)
	case "EK":
		return withCount(d.suffix)
	}
	return nil
}

func (d *decoder) write(header, kind byte, args []byte) bool {
	switch {
	case kind == 'B' && len(args) == 1:
		d.general = args[0]
	case kind == 'B' && len(args) == 2:
		d.general, d.specific = args[0], args[1]
	case kind == 'C' && len(args) == 0:
		*d = *newDecoder(header)
	case kind == 'D' && len(args) > 0:
		for _, c := range args { // the letters that turn each general option on and off, from bit 0
			if bit := strings.IndexByte("ADEGeSU", c); bit >= 0 {
				d.general |= 1 << bit
			} else if bit := strings.IndexByte("BCFHdRT", c); bit >= 0 {
				d.general &^= 1 << bit
			} else if header == 'C' && (c == 'm' || c == 'n') {
				d.specific = d.specific&^sendGS | flag(c == 'm')
			}
		}
	case kind == 'E' && len(args) > 1:
		return d.special(args[0], args[1:])
	default:
		return false
	}
	return true
}

func (d *decoder) special(command byte, p []byte) bool {
	switch text := counted(p) && p[0] <= 4; {
	case command == 'A' && len(p) == 1:
		d.least, d.general = p[0], d.general|minOn
	case command == 'B' && len(p) == 1:
		d.most, d.general = p[0], d.general|maxOn
	case command == 'C' && len(p) == 2:
		d.least, d.most, d.general = p[0], p[1], d.general|minOn|maxOn
	case command == 'D' && len(p) == 1:
		d.voting = p[0]
	case command == 'F' && len(p) == 1:
		d.separator = p[0]
	case command == 'H' && text:
		d.prefix, d.general = p[1:], d.general|prefixOn
	case command == 'I' && text:
		d.suffix, d.general = p[1:], d.general|suffixOn
	default:
		return false
	}
	return true
}

func withCount(b []byte) []byte { return append([]byte{byte(len(b))}, b...) }

func factoryBluetooth() map[byte][]byte {
	return map[byte][]byte{
		getRole: {0, 0}, getRemoteAddress: make([]byte, 6), getPIN: []byte("0000"), getName: []byte("DualRunners"),
		getSniff: {0, 0, 0, 0, 0, 8, 0, 8}, getLinkTimeout: {0x7D, 0}, getSecurity: {1}, getEncryption: {0},
		getPageScan: {0x03, 0x20, 0, 0xB0}, getInquiryScan: {0x0C, 0x80, 0, 0x18},
		getClass: {0, 0, 5, 0}, getChannel: {0}, getService: {0x11, 0x01},
		getAddress: {0, 0x02, 0xC3, 0x10, 0x04, 0x17}, getModuleVersion: []byte("Equinox 2.1"),
	}
}

var bluetoothSetters = map[byte]setter{
	setPIN:           {getPIN, sized(1, 16)},
	setName:          {getName, sized(1, 248)},
	setRole:          {getRole, sized(1, 2)},
	setRemoteAddress: {getRemoteAddress, sized(6, 6)},
	setSniff:         {getSniff, func(p []byte) bool { return len(p) == 4 || len(p) == 8 }},
	setLinkTimeout:   {getLinkTimeout, sized(2, 2)},
	setSecurity:      {getSecurity, sized(2, 17)},
	setPageScan:      {getPageScan, sized(4, 4)},
	setInquiryScan:   {getInquiryScan, sized(4, 4)},
	setClass:         {getClass, sized(4, 4)},
	setChannel:       {getChannel, within(0, 30)},
	setService:       {getService, sized(2, 2)},
	setEncryption:    {getEncryption, within(0, 1)},
}

// module runs a command of the Bluetooth module.
func (s *Scanner) module(p []byte) []byte {
	if string(p) == "Rst" {
		s.bluetooth = factoryBluetooth()
		s.changes++
		return nil
	}
	lengths := s.quirks.BluetoothLengths
	if len(p) == 0 || lengths && (len(p) < 3 || int(p[1])<<8|int(p[2]) != len(p)-3) {
		return []byte{0}
	}
	command, args := p[0], p[1+2*flag(lengths):]
	answer := s.bluetooth[command]
	if set, found := bluetoothSetters[command]; found {
		ok := set.valid(args) && (command != setSecurity || bytes.Equal(args[1:], s.bluetooth[getPIN]))
		if old := s.bluetooth[set.setting]; ok && command > setName { // all but the PIN and the name have a fixed size
			s.bluetooth[set.setting] = slices.Concat(args, old[min(len(args), len(old)):])[:len(old)]
		} else if ok {
			s.bluetooth[set.setting] = args
		}
		answer = s.outcome(ok)
	} else if answer == nil || len(args) > 0 {
		return []byte{0}
	}
	if lengths {
		return append([]byte{command, 0, byte(len(answer))}, answer...)
	}
	return append([]byte{command}, answer...)
}
