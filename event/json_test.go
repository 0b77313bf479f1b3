package event

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func sampleRead() *Event {
	return &Event{
		V: Version, ID: "9f3c2a1b7d40-42", Type: TagRead,
		Time:  At(time.Date(2026, 3, 1, 10, 30, 0, 123456789, time.FixedZone("CET", 3600))),
		Agent: "gw1", Reader: "dock", Protocol: "rfe",
		Tag: Tag{
			ID: Hex{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, 0x85}, Technology: EPCGen2, PC: Hex{0x30, 0},
			EPC: EPC{
				Scheme: "sgtin-96", URI: "urn:epc:id:sgtin:0614141.812345.6789",
				TagURI: "urn:epc:tag:sgtin-96:3.0614141.812345.6789", GTIN: "80614141123458", Serial: "6789",
			},
		},
		Antenna: 1, Count: 1,
	}
}

func TestTagReadMatchesTheContract(t *testing.T) {
	const want = `{"v":1,"id":"9f3c2a1b7d40-42","type":"tag.read","time":"2026-03-01T09:30:00.123Z",` +
		`"agent":"gw1","reader":"dock","protocol":"rfe",` +
		`"tag":{"id":"3074257BF7194E4000001A85","technology":"epc-gen2","pc":"3000",` +
		`"epc":{"scheme":"sgtin-96","uri":"urn:epc:id:sgtin:0614141.812345.6789",` +
		`"tag_uri":"urn:epc:tag:sgtin-96:3.0614141.812345.6789","gtin":"80614141123458","serial":"6789"}},` +
		`"antenna":1,"count":1}`
	if got := string(sampleRead().AppendJSON(nil)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// fill draws every field by reflection, so that one added to Event but not to AppendJSON fails the test.
func fill(t *rapid.T, v reflect.Value) {
	if v.Kind() != reflect.Struct && rapid.Bool().Draw(t, "zero") {
		return
	}
	switch p := v.Addr().Interface().(type) {
	case *Time:
		*p = At(time.UnixMilli(rapid.Int64Range(0, 1<<42).Draw(t, "time")).UTC())
	case *Reading:
		*p = Number(rapid.IntRange(-300, 300).Draw(t, "reading"))
	case *DBm:
		*p = Hundredths(rapid.Int16().Draw(t, "dBm"))
	case *Decimal:
		*p = Decimal{rapid.Int32().Draw(t, "decimal"), true}
	case *GS1:
		*p = NewGS1(rapid.MapOfN(rapid.String(), rapid.String(), 0, 3).Draw(t, "gs1"))
	case *Hex:
		*p = rapid.SliceOfN(rapid.Byte(), 1, 4).Draw(t, "hex")
	case *map[string]string:
		*p = rapid.MapOfN(rapid.String(), rapid.String(), 1, 3).Draw(t, "labels")
	case **Counts:
		*p = new(Counts(rapid.MapOf(rapid.String(), rapid.Int()).Draw(t, "counts")))
	case *[]int:
		*p = rapid.SliceOfN(rapid.Int(), 1, 3).Draw(t, "list")
	case *int:
		*p = rapid.Int().Draw(t, "int")
	case *bool:
		*p = true
	default:
		switch v.Kind() {
		case reflect.String:
			v.SetString(rapid.String().Draw(t, "text"))
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			fill(t, v.Elem())
		default:
			for _, field := range v.Fields() {
				fill(t, field)
			}
		}
	}
}

func TestAppendJSONAgreesWithEncodingJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var e, back Event
		fill(t, reflect.ValueOf(&e).Elem())
		e.Tag.Technology, e.Tag.EPC.Scheme = EPCGen2, "sgtin-96"
		if rapid.Bool().Draw(t, "no tag") {
			e.Tag, e.Signal = Tag{}, Signal{}
		}
		want, err := json.Marshal(e)
		if got := e.AppendJSON(nil); err != nil || string(got) != string(want) {
			t.Fatalf("got  %s\nwant %s (%v)", got, want, err)
		}
		if err := json.Unmarshal(want, &back); err != nil || string(back.AppendJSON(nil)) != string(want) {
			t.Fatalf("%s came back as %s (%v)", want, back.AppendJSON(nil), err)
		}
	})
}

func TestHexAcceptsWhatPeopleType(t *testing.T) {
	for _, text := range []string{"E004AB", "e004ab", "e0 04 ab", "E0:04:AB", "e0-04-ab", "0xE004AB"} {
		var h Hex
		if err := h.UnmarshalText([]byte(text)); err != nil || h.String() != "E004AB" {
			t.Errorf("%q gave %s, %v", text, h, err)
		}
	}
	for _, text := range []string{"E00", "G0"} {
		if err := new(Hex).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func BenchmarkEncode(b *testing.B) {
	e := sampleRead()
	b.Run("AppendJSON", func(b *testing.B) {
		var buf []byte
		for b.Loop() {
			buf = e.AppendJSON(buf[:0])
		}
	})
	b.Run("json.Marshal", func(b *testing.B) {
		for b.Loop() {
			if _, err := json.Marshal(e); err != nil {
				b.Fatal(err)
			}
		}
	})
}
