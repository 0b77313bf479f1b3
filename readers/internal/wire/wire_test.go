package wire

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

type gen2 struct {
	Q       uint8  `wire:"bits=7-4"`
	Session string `wire:"bits=3-2" enum:"s0,s1,s2,s3"`
	Fixed   bool   `wire:"bit=1"`
}

type everything struct {
	Level int16
	Mode  string `enum:"off,on=0x81"`
	_     uint8
	gen2
	Local    int       `wire:"-"`
	KHz      []uint32  `wire:"count,3"`
	Pins     []int     `wire:"mask,2"`
	LEDs     []string  `wire:"mask" enum:"green,red=4"`
	Password event.Hex `wire:"4"`
	Name     string    `wire:"count"`
	Timeout  *uint8
}

const sample = "FFCE 81 00 36 02 0D4094 0D3CAC 8001 11 01020304 02 6869"

func TestLayout(t *testing.T) {
	want := everything{
		Level: -50, Mode: "on", gen2: gen2{3, "s1", true}, KHz: []uint32{868500, 867500}, Pins: []int{0, 15},
		LEDs: []string{"green", "red"}, Password: event.Hex{1, 2, 3, 4}, Name: "hi",
	}
	data := testenv.Bytes(sample)
	if got := Marshal(want); !bytes.Equal(got, data) {
		t.Errorf("Marshal gave %X", got)
	}
	if got, err := Unmarshal[everything](data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("Unmarshal gave %+v, %v", got, err)
	}
	for n := range data {
		if _, err := Unmarshal[everything](data[:n]); err == nil {
			t.Errorf("%d bytes were enough", n)
		}
	}
}

func TestAnUnnamedNumberSurvivesARoundTrip(t *testing.T) {
	type mode struct {
		Mode string `enum:"off,on"`
	}
	got, err := Unmarshal[mode]([]byte{0x1B})
	if err != nil || got.Mode != "0x1B" || !bytes.Equal(Marshal(got), []byte{0x1B}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(testenv.Bytes(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := Unmarshal[everything](data)
		if err != nil {
			return
		}
		if again, err := Unmarshal[everything](Marshal(first)); err != nil || !reflect.DeepEqual(first, again) {
			t.Errorf("%+v came back as %+v, %v", first, again, err)
		}
	})
}
