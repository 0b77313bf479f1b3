package recording

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// DateOrder says how to read a date such as 03/04/2026. With none, the file itself has to show it.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "day-first"
	MonthFirst DateOrder = "month-first"
)

const day = 24 * time.Hour

// timeUnits has the units that a heading such as "time_ms" may give.
var timeUnits = map[string]time.Duration{
	"days": day, "s": time.Second, "sec": time.Second, "seconds": time.Second,
	"ms": time.Millisecond, "us": time.Microsecond, "µs": time.Microsecond, "ns": time.Nanosecond,
}

// clock reads the times of one file. A time with no zone is in UTC.
type clock struct {
	unit  time.Duration // of a number; 0 until it is known
	order DateOrder
	last  time.Time // of the times that have no date

	dateText string // the latest, since most rows repeat it
	date     time.Time
}

func (c *clock) parse(date, cell string) (time.Time, error) {
	if cell == "" {
		return time.Time{}, errors.New("has no time")
	}
	if t, err := time.Parse(time.RFC3339, cell); err == nil {
		return t, nil
	}
	if n, ok := number(cell); ok && date == "" {
		return c.fromNumber(n)
	}
	// The time of day starts with the digits before the first colon.
	before, _, _ := strings.Cut(cell, ":")
	start := len(strings.TrimRight(before, "0123456789"))
	sinceMidnight, ok := timeOfDay(cell[start:])
	if !ok {
		return time.Time{}, fmt.Errorf("the time %.80q must have hours, minutes and seconds, as in 2026-03-01 14:25:39.245, or be a plain number "+
			"of seconds; a spreadsheet saves only what it shows, so give the column the format yyyy-mm-dd hh:mm:ss.000", cell)
	}
	if start > 0 {
		date = strings.TrimRight(cell[:start], "T ,")
	}
	if date == "" {
		return c.withoutDate(sinceMidnight), nil
	}
	if date != c.dateText {
		midnight, err := c.parseDate(date)
		if err != nil {
			return time.Time{}, err
		}
		c.dateText, c.date = date, midnight
	}
	return c.date.Add(sinceMidnight), nil
}

// fromNumber counts from 1970. Where the heading gives no unit, the size of the first number does.
func (c *clock) fromNumber(n float64) (time.Time, error) {
	const year1970, year2000, year2100 = 25569, 36526, 73051 // as spreadsheets count days
	if c.unit == 0 {
		if n >= year2000 && n < year2100 {
			return time.Time{}, fmt.Errorf(`the time %v may be seconds, or a spreadsheet's days; call the column "time_s" or "time_days"`, n)
		}
		c.unit = time.Second
		for size := n; size > 1e11 && c.unit > time.Nanosecond; size /= 1000 {
			c.unit /= 1000
		}
	}
	precision := time.Microsecond
	if c.unit == day {
		n, precision = n-year1970, time.Millisecond
	}
	if math.Abs(n)*float64(c.unit) >= math.MaxInt64 {
		return time.Time{}, fmt.Errorf(`the time %v is out of range; give its unit in the heading, as in "time_ms"`, n)
	}
	whole, fraction := math.Modf(n)
	return time.Unix(0, int64(whole)*int64(c.unit)+int64(fraction*float64(c.unit))).Round(precision), nil
}

// withoutDate picks the day that is nearest to the last time, so that a recording may run past midnight.
func (c *clock) withoutDate(sinceMidnight time.Duration) time.Time {
	t := time.Unix(0, 0).Add(sinceMidnight)
	if !c.last.IsZero() {
		t = t.Add(c.last.Sub(t).Round(day))
	}
	c.last = t
	return t
}

var clockLayouts = []string{"15:04:05", "15:04:05Z07:00", "15:04:05Z0700", "15:04:05Z07", "3:04:05PM"}

// timeOfDay returns how long after midnight in UTC a time is.
func timeOfDay(text string) (time.Duration, bool) {
	text = strings.TrimSuffix(strings.ToUpper(strings.Join(strings.Fields(text), "")), "UTC")
	for _, layout := range clockLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)), true
		}
	}
	return 0, false
}

func (c *clock) parseDate(text string) (time.Time, error) {
	layouts := []string{"2006-1-2", "2006/1/2", "2.1.2006", "2.1.06", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "2-Jan-06", "Jan 2, 2006"}
	if parts := regexp.MustCompile(`^(\d\d?)[/-](\d\d?)[/-]\d+$`).FindStringSubmatch(text); parts != nil {
		first, _ := strconv.Atoi(parts[1])
		second, _ := strconv.Atoi(parts[2])
		switch {
		case c.order != "":
		case first > 12:
			c.order = DayFirst
		case second > 12:
			c.order = MonthFirst
		case first != second:
			return time.Time{}, fmt.Errorf("the date %q may have the day or the month first; add --dates %s or --dates %s",
				text, DayFirst, MonthFirst)
		}
		layouts = []string{"2/1/2006", "2/1/06", "2-1-2006"}
		if c.order == MonthFirst {
			layouts = []string{"1/2/2006", "1/2/06", "1-2-2006"}
		}
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("the date %.80q cannot be read; write it as in 2026-03-01", text)
}
