package trace

import (
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"time"
)

// Parse reads a line that Line.String wrote.
func Parse(text string) (l Line, err error) {
	errSyntax := errors.New("not a line of a trace")
	fields := strings.Fields(text)
	if len(fields) < 4 {
		return l, errSyntax
	}
	last := len(fields) - 1
	l.Source, l.Direction = strings.Join(fields[1:last-1], " "), Direction(fields[last-1])
	if l.At, err = time.Parse(timeLayout, fields[0]); err != nil || l.Direction != In && l.Direction != Out {
		return l, errSyntax
	}
	data := fields[last]
	if id, rest, found := strings.Cut(data, "#"); found {
		n, err := strconv.ParseUint(id, 16, 29)
		if err != nil || len(rest) > 16 {
			return l, errSyntax
		}
		l.CAN, l.ID, data = true, uint32(n), rest
	}
	l.Concealed = strings.Contains(data, "*")
	if l.Data, err = hex.DecodeString(strings.ReplaceAll(data, "*", "0")); err != nil {
		return l, errSyntax
	}
	return l, nil
}
