package baracoda

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

func hold(r *rig, uid string, size int) {
	r.Tag = sim.NewHF(testenv.Bytes(uid), size)
	present(r)
}

func writing(r *rig, offset int, data []byte) string {
	return fmt.Sprintf(`{"tag":"%X","offset":%d,"data":"%X"}`, r.Tag.ID(), offset, data)
}

func reading(r *rig, offset, length int) string {
	return fmt.Sprintf(`{"tag":"%X","offset":%d,"length":%d}`, r.Tag.ID(), offset, length)
}

func TestEveryCardType(t *testing.T) {
	// Tag data that looks like the end of a read, and like a capture.
	lookalike := []byte("\xDE\x00\x02\x81\x01\x32\x00\x01A")
	for _, c := range []struct {
		name, uid      string
		size, from, to int // from and to bound the bytes that a user may write
	}{
		{"mifare_ultralight", "04112233445566", 64, 16, 64},
		{"mifare_1k", "A1B2C3D4", 768, 48, 768},
		{"mifare_4k", "A1B2C3D4", 3456, 48, 3456},
		{"icode_sli", "E004010012345678", 112, 0, 112},
		{"icode_sli_l", "E004030012345678", 32, 0, 32},
		{"icode_sli_s", "E004020012345678", 160, 0, 160},
		{"tag_it_plus_inlay", "E007000012345678", 256, 0, 256},
		{"tag_it_plus_chip", "E007800012345678", 256, 0, 256},
		{"tag_it_standard", "E007C00012345678", 44, 0, 32},
		{"tag_it_pro", "E007C40012345678", 48, 0, 32},
		{"lri64", "E002140012345678", 14, 10, 14},
	} {
		subject.Run(t, c.name, func(r *rig) {
			r.Port.SetFault(sim.Split)
			hold(r, c.uid, c.size)
			want := bytes.Repeat([]byte{0x77}, c.size)
			if err := r.Tag.Write(sim.User, 0, want, nil); err != nil {
				r.Fatal(err)
			}
			data := bytes.Repeat(lookalike, c.size)[:c.to-c.from-2]
			copy(want[c.from+1:], data)
			if r.Do("write_tag", writing(r, c.from+1, data)); !bytes.Equal(r.Tag.Memory(sim.User), want) {
				r.Fatalf("the tag holds %X", r.Tag.Memory(sim.User))
			}
			if got := r.Do("read_tag", reading(r, c.to-3, 3)); got != fmt.Sprintf(`{"data":"%X"}`, want[c.to-3:c.to]) {
				r.Errorf("read %s", got)
			}
			args := "{}"
			if c.name == "tag_it_pro" {
				r.Refused("read_card", args, readers.Forbidden)
				r.Refused("read_tag", reading(r, 44, 1), readers.Forbidden)
				args, want = `{"last":10}`, want[:44]
			}
			if got := r.Do("read_card", args); !strings.HasSuffix(got, fmt.Sprintf(`"card_type":"%s","data":"%X"}`, c.name, want)) {
				r.Errorf("read %s", got)
			}
			r.Refused("read_tag", reading(r, c.size-1, 2), readers.OutOfRange)
			if barcodes(r) != "" || r.Recorded().FrameErrors != nil {
				r.Errorf("got %q and %v", barcodes(r), r.Recorded().FrameErrors)
			}
		})
	}
}

func TestTagCommands(t *testing.T) {
	subject.Run(t, "refuses a write that shares a sector with the UID", func(r *rig) {
		hold(r, "A1B2C3D4", 768)
		r.Level("write_tag", writing(r, 15, []byte{1}), readers.Destructive)
		r.Level("write_tag", writing(r, 47, []byte{1}), readers.Write)
		r.Refused("write_tag", writing(r, 47, []byte{1, 2}), readers.Forbidden)
		for _, frame := range r.Sent() {
			if frame[0] == rfid && frame[3] == writeMemory {
				r.Errorf("sent %X", frame)
			}
		}
	})
	subject.Run(t, "notices a write that only claims to have worked", func(r *rig) {
		hold(r, "04112233445566", 64)
		if err := r.Refused("write_tag", writing(r, 4, []byte{1}), readers.TagLocked); *err.Written != 0 {
			r.Errorf("wrote %d", *err.Written)
		}
	})
	subject.Run(t, "names a locked tag", func(r *rig) {
		present(r)
		if err := r.Tag.SetLock(sim.User, sim.LockedForever, nil); err != nil {
			r.Fatal(err)
		}
		r.Refused("write_tag", writing(r, 0, []byte{1}), readers.TagLocked)
		r.Refused("write_card", `{"first":0,"data":"01"}`, readers.DeviceError)
	})
	subject.Run(t, "says how much was written", func(r *rig) {
		scanner(r).SetQuirks(baracodasim.Quirks{WritesToDepart: 2})
		hold(r, "A1B2C3D4", 768)
		if err := r.Refused("write_tag", writing(r, 50, bytes.Repeat([]byte{1}, 600)), readers.TagNotFound); *err.Written != 238 {
			r.Errorf("wrote %d", *err.Written)
		}
	})
	subject.Run(t, "needs a Mifare card's key", func(r *rig) {
		const key = `{"set":"b","slot":9,"key":"0102030405FF"}`
		hold(r, "A1B2C3D4", 768)
		scanner(r).Protect(r.Tag, testenv.Bytes("0102030405FF"))
		r.Refused("read_tag", reading(r, 40, 16), readers.WrongPassword)
		r.Do("load_mifare_key", key)
		r.Do("read_tag", reading(r, 40, 16))
		r.Refused("load_mifare_key", key, readers.Forbidden)
		if got := r.Do("get_mifare_keys", "{}"); got != `{"a":[0,1,2,3],"b":[0,1,2,3,9]}` {
			r.Errorf("got %s", got)
		}
	})
	subject.Run(t, "names a card that it cannot read", func(r *rig) {
		hold(r, "E016000012345678", 112)
		r.Refused("read_tag", reading(r, 0, 1), readers.Unsupported)
	})
	subject.Run(t, "finds nothing in an empty field", func(r *rig) {
		r.Connect()
		r.Refused("find_tag", `{"timeout_s":30}`, readers.TagNotFound)
		r.Refused("read_card", "{}", readers.TagNotFound)
		if got := r.Do("inventory", "{}"); got != `{"tags":[]}` || r.Recorded().FrameErrors != nil {
			r.Errorf("got %s, with %v", got, r.Recorded().FrameErrors)
		}
	})
	subject.Run(t, "takes a barcode while it waits for a tag", func(r *rig) {
		r.Connect()
		time.AfterFunc(time.Second, func() {
			scanner(r).ScanBarcode(ean)
			r.Device.Field().Add(r.Tag)
		})
		r.Do("read_tag", reading(r, 0, 4))
		if time.Sleep(time.Minute); barcodes(r) != ean {
			r.Errorf("got %q", barcodes(r))
		}
	})
}
