package config

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // gateways and scratch containers often have no zone files
)

// Path is a file name. A relative one counts from the config file's folder.
type Path string

// Size is a number of bytes, written with its unit.
type Size int64

var (
	sizeSyntax = regexp.MustCompile(`^(\d{1,12}(?:\.\d+)?) *([a-z]+)$`)
	sizeUnits  = map[string]float64{"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
)

// Example shows the syntax in a message.
func (Size) Example() string { return "256MiB" }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	const most = 1 << 40
	if match := sizeSyntax.FindStringSubmatch(strings.ToLower(strings.TrimSpace(string(text)))); match != nil {
		n, _ := strconv.ParseFloat(match[1], 64) // the pattern has checked it
		if unit := sizeUnits[match[2]]; unit > 0 && n*unit <= most {
			*s = Size(n * unit)
			return nil
		}
	}
	return errors.New(`must be a size up to 1024GiB with its unit (B, kB, KiB, MB, MiB, GB or GiB), such as "256MiB"`)
}

// TimeZone is the name of a time zone that is known to exist.
type TimeZone string

// UnmarshalText implements encoding.TextUnmarshaler.
func (z *TimeZone) UnmarshalText(text []byte) error {
	name := strings.TrimSpace(string(text))
	for _, special := range []string{"UTC", "Local"} {
		if strings.EqualFold(name, special) {
			name = special
		}
	}
	if _, err := time.LoadLocation(name); err != nil {
		return errors.New(`must be "UTC", "Local" or an IANA zone name such as "Europe/Berlin"`)
	}
	*z = TimeZone(name)
	return nil
}

// Location returns the zone's rules.
func (z TimeZone) Location() *time.Location {
	location, err := time.LoadLocation(string(z))
	if err != nil {
		return time.UTC // only if its file has gone since it was checked
	}
	return location
}
