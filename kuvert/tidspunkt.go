package kuvert

import (
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // Danish local time must be known on a host without a zone database.

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/internal/xmlscan"
)

// Tidspunkt is a point in time as it was written, or a GraenseIndikator, which
// stands for the beginning or the end of time. The zero Tidspunkt is absent.
type Tidspunkt struct {
	text string
	form timeForm
}

type timeForm uint8

const (
	absentTime timeForm = iota
	timestamp
	boundary
)

// At returns the Tidspunkt for t, with t's offset from UTC.
func At(t time.Time) Tidspunkt {
	if _, offset := t.Zone(); offset%60 != 0 || max(offset, -offset) > 14*3600 {
		t = t.UTC() // XML cannot write such an offset.
	}
	return Tidspunkt{t.Format(time.RFC3339Nano), timestamp}
}

// Graense returns a Tidspunkt that holds a GraenseIndikator instead of a time.
func Graense(indikator bool) Tidspunkt { return Tidspunkt{strconv.FormatBool(indikator), boundary} }

// Present reports whether the element was there.
func (t Tidspunkt) Present() bool { return t.form != absentTime }

// Graense returns the GraenseIndikator, if that is what t holds.
func (t Tidspunkt) Graense() (indikator, ok bool) {
	if t.form != boundary {
		return false, false
	}
	return parseBoolean(t.text)
}

// Time returns the time, if that is what t holds. One without a zone is Danish
// local time, whatever the zone of the host; in the hour that comes twice in
// autumn it is the first.
func (t Tidspunkt) Time() (time.Time, bool) {
	d, ok := parseDateTime(t.text)
	if !ok || t.form != timestamp || max(d.year, -d.year) > maxYear {
		return time.Time{}, false
	}
	in := func(zone *time.Location) time.Time {
		return time.Date(int(d.year), time.Month(d.month), d.day, d.hour, d.minute, d.second, d.nanosecond, zone)
	}
	switch {
	case d.zoned && d.offset == 0:
		return in(time.UTC), true
	case d.zoned:
		return in(time.FixedZone("", d.offset*60)), true
	}
	local := in(copenhagen())
	if earlier := local.Add(-time.Hour); earlier.Hour() == d.hour {
		return earlier, true
	}
	return local, true
}

// Equal reports whether the two were written alike. Compare instants with [Tidspunkt.Time].
func (t Tidspunkt) Equal(other Tidspunkt) bool { return t == other }

// String returns the time or the GraenseIndikator as it was written.
func (t Tidspunkt) String() string {
	if _, ok := parseDateTime(t.text); ok {
		return t.text
	}
	return redact.Text(t.text)
}

// MarshalText returns what String does.
func (t Tidspunkt) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what MarshalText writes: an xs:dateTime, true, false or
// nothing. A Tidspunkt in a payload's struct so gets the rule for times without a zone.
func (t *Tidspunkt) UnmarshalText(text []byte) error {
	switch s := xmlscan.Trim(string(text)); {
	case s == "":
		*t = Tidspunkt{}
	case s == "true", s == "false":
		*t = Tidspunkt{s, boundary}
	case isDateTime(s):
		*t = Tidspunkt{s, timestamp}
	default:
		return errNotDateTime
	}
	return nil
}

const (
	expectedDateTime = "expected a date and time such as 2026-01-31T12:00:00+01:00"
	maxYear          = 999_999_999 // well within time.Time
)

var errNotDateTime = errors.New("kuvert: " + expectedDateTime)

var copenhagen = sync.OnceValue(func() *time.Location {
	zone, err := time.LoadLocation("Europe/Copenhagen")
	if err != nil {
		panic("kuvert: the embedded zone database lacks Europe/Copenhagen: " + err.Error())
	}
	return zone
})

type dateTime struct {
	year                                         int64
	month, day, hour, minute, second, nanosecond int
	offset                                       int // in minutes
	zoned                                        bool
}

func isDateTime(s string) bool {
	_, ok := parseDateTime(s)
	return ok
}

// parseDateTime reads an xs:dateTime of XML Schema 1.0.
func parseDateTime(s string) (d dateTime, ok bool) {
	const layout = "-00-00T00:00:00"
	unsigned := strings.TrimPrefix(s, "-")
	n := leadingDigits(unsigned)
	rest := unsigned[n:]
	if n < 4 || n > 4 && unsigned[0] == '0' || len(rest) < len(layout) || !fits(rest[:len(layout)], layout) {
		return d, false
	}
	year, err := strconv.ParseInt(s[:len(s)-len(rest)], 10, 64)
	if err != nil || year == 0 {
		return d, false
	}
	d = dateTime{year: year, month: two(rest[1:]), day: two(rest[4:]), hour: two(rest[7:]), minute: two(rest[10:]), second: two(rest[13:])}

	rest, fraction := rest[len(layout):], ""
	if strings.HasPrefix(rest, ".") {
		n := 1 + leadingDigits(rest[1:])
		if fraction, rest = rest[1:n], rest[n:]; fraction == "" {
			return d, false
		}
		for i, scale := 0, 100_000_000; i < len(fraction) && scale > 0; i, scale = i+1, scale/10 {
			d.nanosecond += int(fraction[i]-'0') * scale
		}
	}
	if d.zoned = rest != ""; d.zoned {
		if d.offset, ok = parseOffset(rest); !ok {
			return d, false
		}
	}
	endOfDay := d.hour == 24 && d.minute == 0 && d.second == 0 && strings.Trim(fraction, "0") == ""
	return d, 1 <= d.month && d.month <= 12 && 1 <= d.day && d.day <= daysIn(d.month, d.year) &&
		(endOfDay || d.hour < 24 && d.minute < 60 && d.second < 60)
}

func parseOffset(s string) (minutes int, ok bool) {
	if !fits(s, "+00:00") && !fits(s, "-00:00") {
		return 0, s == "Z"
	}
	minutes = two(s[1:])*60 + two(s[4:])
	ok = two(s[4:]) < 60 && minutes <= 14*60
	if s[0] == '-' {
		minutes = -minutes
	}
	return minutes, ok
}

func two(s string) int { return int(s[0]-'0')*10 + int(s[1]-'0') }

func daysIn(month int, year int64) int {
	if month == 2 && year%4 == 0 && (year%100 != 0 || year%400 == 0) {
		return 29
	}
	return [...]int{31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31}[month-1]
}

func parseBoolean(s string) (value, ok bool) {
	value = s == "true" || s == "1"
	return value, value || s == "false" || s == "0"
}
