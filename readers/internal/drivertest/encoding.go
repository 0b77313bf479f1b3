package drivertest

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	blankID   = "E28011700000020F11112222"
	productID = "3074257BF7194E4000001A85"
	product   = `"gtin":"80614141123458","serial":"6789","prefix_length":7,"filter":3`
)

// Abilities says what a UHF reader's tag commands can do.
type Abilities struct {
	TID       bool   // choose a tag by it
	Power     bool   // take one for a single command
	ReadsBack bool   // write_tag does
	Secure    string // the arguments of lock_tag that secure the EPC, if they are not the portable ones
}

// Encoding checks the commands that change a Gen2 tag.
func (s Subject) Encoding(t *testing.T, can Abilities) {
	s.NewTag = func(int) *sim.Tag { return sim.NewGen2(testenv.Bytes(blankID)) }
	run := func(name string, test func(*Rig, Abilities)) {
		s.Run(t, name, func(r *Rig) {
			r.present()
			test(r, can)
		})
	}
	run("encodes a GTIN, and longer and shorter EPCs", encodes)
	run("says how far a write got", stopsHalfWay)
	run("says that a tag that left may be half written", leavesHalfWay)
	run("notices a write that did not stick", doesNotStick)
	run("leaves a tag with too little memory as it was", tooSmall)
	run("changes no tag whose id only starts the same", similarIDs)
	run("chooses by TID, or refuses to", choosesByTID)
	run("takes a power, or refuses it", takesPower)
	run("warns of a lock that protects nothing", warnsOfOpenLock)
	run("writes the password and the id as bytes", writesOwnName)
}

// onTag returns the arguments of a command on a tag.
func onTag(tag *sim.Tag, more string) string { return fmt.Sprintf(`{"tag":"%X",%s}`, tag.ID(), more) }

func (r *Rig) expectID(tag *sim.Tag, want string) {
	r.Helper()
	if got := event.Hex(tag.ID()).String(); got != want {
		r.Errorf("the tag has the id %s, want %s", got, want)
	}
}

// failure runs a command that must fail, with any code.
func (r *Rig) failure(name, args string) *readers.Error {
	r.Helper()
	result, err := r.Try(name, args)
	if err == nil {
		r.Fatalf("%s %s gave %s", name, args, result)
	}
	return err
}

func encodes(r *Rig, _ Abilities) {
	for args, field := range map[string]string{
		`"password":"00000000"`: "epc", product + `,"epc":"1111"`: "epc", `"epc":"1111","filter":0`: "epc", `"epc":"urn:epc:raw:8.x11"`: "epc",
		`"gtin":"80614141123458","serial":"1"`: "prefix_length", `"gtin":"80614141123458","prefix_length":7`: "serial",
		`"gtin":"80614141123459","serial":"1","prefix_length":7`: "gtin",
	} {
		if err := r.Refused("write_epc", onTag(r.Tag, args), readers.BadRequest); !strings.HasPrefix(err.Message, field+":") {
			r.Errorf("%s gave %v", args, err)
		}
	}
	for _, c := range [][2]string{
		{product, productID},
		{`"epc":"urn:epc:tag:sgtin-198:1.9521141.812345.a%2Fb.7%22%25"`, "3636451FD7194E70AFC4B9BA24A0000000000000000000000000"},
		{`"epc":"11112222"`, "11112222"},
	} {
		if got := r.Do("write_epc", onTag(r.Tag, c[0])); got != `{"tag":"`+c[1]+`"}` {
			r.Errorf("%s gave %s", c[0], got)
		}
		r.expectID(r.Tag, c[1])
	}
}

func stopsHalfWay(r *Rig, _ Abilities) {
	r.Tag.SetFlaw(sim.Flaw{StopsAfter: 4})
	err := r.failure("write_epc", onTag(r.Tag, product))
	want := productID[:12] + blankID[12:]
	if r.expectID(r.Tag, want); *err.Written != 6 || err.Tag != want || !strings.Contains(err.Message, want) {
		r.Errorf("got %+v, with %d written", err, *err.Written)
	}
	r.Do("write_epc", onTag(r.Tag, product))
}

func leavesHalfWay(r *Rig, _ Abilities) {
	r.Tag.SetFlaw(sim.Flaw{StopsAfter: 4, Leaves: true})
	err := r.failure("write_epc", onTag(r.Tag, product))
	counted := *err.Written == 6 && err.Tag == event.Hex(r.Tag.ID()).String()
	if !counted && (*err.Written != 0 || err.Tag != "" || !strings.Contains(err.Message, "half way")) {
		r.Errorf("got %+v, with %d written", err, *err.Written)
	}
}

func doesNotStick(r *Rig, can Abilities) {
	r.Tag.SetFlaw(sim.Flaw{Forgets: true})
	if err := r.failure("write_epc", onTag(r.Tag, product)); *err.Written != 0 || err.Tag != blankID {
		r.Errorf("got %+v, with %d written", err, *err.Written)
	}
	if can.ReadsBack {
		if err := r.Refused("write_tag", onTag(r.Tag, `"data":"0000CAFE"`), readers.DeviceError); *err.Written != 2 {
			r.Errorf("got %+v, with %d written", err, *err.Written)
		}
	}
}

func tooSmall(r *Rig, _ Abilities) {
	r.Tag.SetMemory(sim.EPC, r.Tag.Memory(sim.EPC)[:16])
	err := r.failure("write_epc", onTag(r.Tag, `"gtin":"80614141123458","serial":"A1","prefix_length":7`))
	if r.expectID(r.Tag, blankID); *err.Written != 0 || !strings.Contains(err.Message, "208 bits") {
		r.Errorf("got %+v", err)
	}
}

// similarIDs puts two tags in front of the named one: a longer one, and a shorter one that still holds the words that were cut off.
func similarIDs(r *Rig, can Abilities) {
	longer, shorter := sim.NewGen2(testenv.Bytes(blankID+"3333")), sim.NewGen2(testenv.Bytes(blankID))
	bank := shorter.Memory(sim.EPC)
	bank[2] = 4 << 3
	shorter.SetMemory(sim.EPC, bank)
	for _, other := range []*sim.Tag{longer, shorter} {
		other.SetMemory(sim.Reserved, testenv.Bytes("DEAD0001 00000000"))
		for _, field := range [][]*sim.Tag{{other}, {other, sim.NewGen2(testenv.Bytes(blankID))}} {
			r.Device.Field().Remove(r.Tag)
			r.Device.Field().Add(field...)
			id := other.ID()
			for _, c := range [][2]string{
				{"write_tag", `"data":"CAFE"`}, {"lock_tag", can.secure()}, {"kill_tag", `"password":"DEAD0001"`}, {"write_epc", product},
			} {
				if _, err := r.Try(c[0], onTag(r.Tag, c[1])); err == nil && len(field) == 1 {
					r.Errorf("%s succeeded on a tag that is not there", c[0])
				}
			}
			if !bytes.Equal(other.ID(), id) || other.Memory(sim.User)[0] != 0 || other.Killed() || other.Lock(sim.EPC) != sim.Open {
				r.Errorf("the tag %X was changed", id)
			}
			for _, tag := range field {
				r.Device.Field().Remove(tag)
			}
		}
	}
}

func choosesByTID(r *Rig, can Abilities) {
	blanks := []*sim.Tag{r.Tag}
	for n := range 4 {
		blanks = append(blanks, sim.NewGen2(testenv.Bytes(blankID)))
		blanks[n+1].SetMemory(sim.TID, testenv.Bytes(fmt.Sprintf("E2801105200000000000000%d", n+1)))
	}
	r.Device.Field().Add(blanks[1:]...)
	const tid = `"tid":"E28011052000000000000003",`
	if !can.TID {
		for _, c := range [][2]string{
			{"write_epc", product}, {"read_tag", `"length":2`}, {"write_tag", `"data":"CAFE"`},
			{"lock_tag", can.secure()}, {"kill_tag", `"password":"DEAD0001"`},
		} {
			r.Refused(c[0], onTag(r.Tag, tid+c[1]), readers.Unsupported)
		}
		return
	}
	r.Refused("write_tag", `{"tag":"`+productID+`",`+tid+`"data":"CAFE"}`, readers.TagNotFound)
	r.Do("write_tag", onTag(r.Tag, tid+`"bank":"reserved","data":"DEAD0001"`))
	r.Do("lock_tag", onTag(r.Tag, tid+can.secure()))
	r.Do("write_epc", onTag(r.Tag, tid+product))
	r.Do("kill_tag", onTag(blanks[3], tid+`"password":"DEAD0001"`))
	for i, tag := range blanks {
		if chosen := i == 3; tag.Killed() != chosen || (tag.Lock(sim.EPC) == sim.Secured) != chosen || (tag.ID()[0] == 0x30) != chosen {
			r.Errorf("blank tag %d is %X, and killed: %t", i, tag.ID(), tag.Killed())
		}
	}
}

func takesPower(r *Rig, can Abilities) {
	saved := r.Device.Saved()
	if args := onTag(r.Tag, `"power_dbm":18,`+product); can.Power {
		r.Do("write_epc", args)
		r.Refused("read_tag", onTag(r.Tag, `"power_dbm":99,"length":2`), readers.OutOfRange)
	} else {
		r.Refused("write_epc", args, readers.Unsupported)
	}
	if now := r.Device.Saved(); now != saved {
		r.Errorf("the saved settings were %s, and are %s", saved, now)
	}
}

func (can Abilities) secure() string {
	if can.Secure == "" {
		return `"epc_lock":"secured"`
	}
	return can.Secure
}

func warnsOfOpenLock(r *Rig, can Abilities) {
	if got := r.Do("lock_tag", onTag(r.Tag, can.secure())); !strings.Contains(got, `"warning":"the tag's access password is zero`) {
		r.Errorf("got %s", got)
	}
	r.Do("write_tag", onTag(r.Tag, `"bank":"reserved","offset":4,"data":"ACCE5502"`))
	if got := r.Do("lock_tag", onTag(r.Tag, `"password":"ACCE5502",`+can.secure())); got != "{}" {
		r.Errorf("got %s", got)
	}
	_ = r.failure("write_epc", onTag(r.Tag, product)) // each reader has its own code for a lock
	r.expectID(r.Tag, blankID)
	r.Do("write_epc", onTag(r.Tag, `"password":"ACCE5502",`+product))
}

func writesOwnName(r *Rig, _ Abilities) {
	r.Tag.SetMemory(sim.Reserved, testenv.Bytes("00000000 ACCE5501"))
	r.Do("write_tag", onTag(r.Tag, `"bank":"reserved","offset":7,"data":"02","password":"ACCE5501"`))
	r.Do("write_tag", onTag(r.Tag, `"bank":"epc","offset":2,"data":"2000CAFE","password":"ACCE5502"`))
	r.expectID(r.Tag, "CAFE"+blankID[4:16])
}
