package portable

import (
	"bytes"
	"errors"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestMemoryWritesExactlyWhatItSays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unit, most := rapid.IntRange(1, 8).Draw(t, "unit"), rapid.IntRange(1, 5).Draw(t, "most")
		before := rapid.SliceOfN(rapid.Byte(), 16*unit, 16*unit).Draw(t, "memory")
		offset := rapid.IntRange(0, len(before)-1).Draw(t, "offset")
		data := rapid.SliceOfN(rapid.Byte(), 1, len(before)-offset).Draw(t, "data")
		unitsLeft := rapid.IntRange(0, 20).Draw(t, "units before the tag leaves")
		tag := bytes.Clone(before)
		m := Memory{
			Unit: unit, Most: most,
			Read: func(first, count int) ([]byte, error) {
				return bytes.Clone(tag[first*unit:][:min(count, most)*unit]), nil
			},
			Write: func(first int, part []byte) (int, error) {
				if len(part)%unit != 0 || len(part) > most*unit {
					t.Fatalf("asked to write %d bytes", len(part))
				}
				units := min(len(part)/unit, unitsLeft)
				unitsLeft -= units
				if copy(tag[first*unit:], part[:units*unit]) < len(part) {
					return units, errors.New("the tag left")
				}
				return units, nil
			},
		}
		n, err := m.WriteAt(offset, data)
		copy(before[offset:], data[:n])
		if !bytes.Equal(tag, before) || (err == nil) != (n == len(data)) {
			t.Fatalf("wrote %d of %d bytes (%v): got %X, want %X", n, len(data), err, tag, before)
		}
		if got, err := m.ReadAt(offset, len(data)); err != nil || !bytes.Equal(got, tag[offset:][:len(data)]) {
			t.Fatalf("read %X, %v", got, err)
		}
	})
}

func TestHFLevelFollowsTheEffect(t *testing.T) {
	for _, c := range []struct {
		what, uid string
		offset, n int
		want      readers.Level
	}{
		{"Ultralight lock bytes", "04A1B2C3D4E580", 10, 2, readers.Destructive},
		{"Ultralight one-time page", "04A1B2C3D4E580", 15, 4, readers.Destructive},
		{"Ultralight user pages", "04A1B2C3D4E580", 16, 4, readers.Write},
		{"I-CODE SLI", "E004010012345678", 0, 112, readers.Write},
		{"Tag-it Plus", "E007000012345678", 30, 4, readers.Write},
		{"Tag-it Pro user blocks", "E007C40012345678", 28, 4, readers.Write},
		{"Tag-it Pro system blocks", "E007C40012345678", 30, 4, readers.Destructive},
		{"LRI64", "E002140012345678", 10, 1, readers.Destructive},
	} {
		if got := HFLevel(testenv.Bytes(c.uid), c.offset, c.n); got != c.want {
			t.Errorf("%s: got %s, want %s", c.what, got, c.want)
		}
	}
}

func TestDeviceTimeIsNeverGuessed(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	if got := DeviceTime(2026, 3, 1, 10, 30, 0, berlin); !got.Equal(time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)) {
		t.Errorf("got %v", got)
	}
	for what, v := range map[string][6]int{
		"month 13": {2026, 13, 1, 0, 0, 0}, "30 February": {2026, 2, 30, 0, 0, 0}, "year 0": {0, 1, 1, 0, 0, 0},
		"a skipped hour": {2026, 3, 29, 2, 30, 0}, "a repeated hour": {2026, 10, 25, 2, 30, 0},
	} {
		if got := DeviceTime(v[0], v[1], v[2], v[3], v[4], v[5], berlin); !got.IsZero() {
			t.Errorf("%s gave %v", what, got)
		}
	}
}
