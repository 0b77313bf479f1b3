package j1939

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.einride.tech/can"
)

// Record is one line of a candump log.
type Record struct {
	At        time.Time // zero if the line has no time
	Interface string
	Frame     can.Frame
}

// ErrBlank is ParseCandump's answer to an empty line or a comment.
var ErrBlank = errors.New("no frame on this line")

var (
	candumpStart   = regexp.MustCompile(`^(?:\((\d{1,11})\.(\d{1,9})\)\s+)?(\S+)\s+`)
	candumpCompact = regexp.MustCompile(`^([[:xdigit:]]+#(?:R\d?|[[:xdigit:]]*))(?:\s|//|$)`)
	candumpColumns = regexp.MustCompile(`^([[:xdigit:]]+)\s+\[([0-8])\](\s+remote request|(?:\s+[[:xdigit:]]{2}\b)*)`)
)

// ParseCandump reads a line in either of candump's forms, and ignores what follows the frame:
//
//	(1750963033.251412) can0 18EFEB14#010034FFFFFFFFFF
//	can0  18EFEB14   [8]  01 00 34 FF FF FF FF FF
func ParseCandump(line string) (Record, error) {
	line = strings.TrimSpace(line)
	if line == "" || strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") {
		return Record{}, ErrBlank
	}
	var r Record
	start := candumpStart.FindStringSubmatch(line)
	if start == nil || r.Frame.UnmarshalString(compactForm(line[len(start[0]):])) != nil || r.Frame.Validate() != nil {
		return Record{}, fmt.Errorf("%.80q is not a classic CAN frame as candump or candump -L writes it", line)
	}
	r.Interface = start[3]
	if start[1] != "" {
		seconds, _ := strconv.ParseInt(start[1], 10, 64) // the pattern admits only what fits
		nanoseconds, _ := strconv.ParseInt((start[2] + "00000000")[:9], 10, 64)
		r.At = time.Unix(seconds, nanoseconds).UTC()
	}
	return r, nil
}

// compactForm returns the frame at the start of s as ID#DATA, or "".
func compactForm(s string) string {
	if m := candumpCompact.FindStringSubmatch(s); m != nil {
		return m[1]
	}
	m := candumpColumns.FindStringSubmatch(s)
	if m == nil {
		return ""
	}
	id, length, data := m[1], m[2], strings.Fields(m[3])
	switch {
	case strings.HasSuffix(m[3], "request"):
		return id + "#R" + length
	case strconv.Itoa(len(data)) == length:
		return id + "#" + strings.Join(data, "")
	}
	return ""
}
