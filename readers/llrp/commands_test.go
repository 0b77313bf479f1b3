package llrp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

func setPasswords(r *rig) {
	if err := r.Tag.Write(sim.Reserved, 0, testenv.Bytes("DEAD0001 ACCE5502"), nil); err != nil {
		r.Fatal(err)
	}
}

func check(what string, holds func(*rig) bool) func(*rig) {
	return func(r *rig) {
		r.Helper()
		r.Until(what, func() bool { return holds(r) })
	}
}

func outputs(want ...int) func(*rig) {
	return check("the outputs", func(r *rig) bool { return slices.Equal(reader(r).Status().OutputsOn, want) })
}

func TestCatalogue(t *testing.T) {
	const antenna = `"connected":true,"gain_dbi":0,"power_dbm":30,"hop_table":1,"channel":0,"mode":1002,"session":0,"population":32}`
	subject.Catalogue(t, "C1G2Read C1G2Write C1G2Lock C1G2Kill", []drivertest.Case{
		{Command: "get_info", Result: `{"model":"Impinj R220","serial":"020000FFFF000001","firmware":"simulated"}`},
		{Command: "get_capabilities", Result: `{"manufacturer":25882,"model_number":2001001,"model":"Impinj R220","firmware":"simulated",` +
			`"antennas":2,"inputs":4,"outputs":4,"clock":true,"holds_reports":true,"country":840,"standard":"FCC Part 15",` +
			`"power_dbm":[10,10.5,11,11.5,12,12.5,13,13.5,14,14.5,15,15.5,16,16.5,17,17.5,18,18.5,19,19.5,20,` +
			`20.5,21,21.5,22,22.5,23,23.5,24,24.5,25,25.5,26,26.5,27,27.5,28,28.5,29,29.5,30],` +
			`"hop_tables":[{"id":1,"khz":[915250,902750,927250,909750,921750]}],` +
			`"modes":[{"id":1002,"bits_per_second":274000},{"id":3,"bits_per_second":170600}],` +
			`"sensitivity_db":[0,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,` +
			`31,32,33,34,35,36,37,38,39,40,41,42,43,44,45,46,47,48,49,50],"filters":2}`},
		{Command: "set_radio", Args: `{"power_dbm":20.2,"use_antennas":[2]}`, Result: `{"antennas":[{"antenna":2,"power_dbm":20}]}`},
		{Command: "get_config", Result: `{"id":"020000FFFF000001","antennas":[{"antenna":1,` + antenna + `,{"antenna":2,` + antenna + `],` +
			`"inputs":{"high":[],"low":[1,2,3,4]},"outputs_on":[],"keepalive_ms":2000,"holds_reports":true}`},
		{Command: "get_inputs", Before: func(r *rig) { reader(r).SetInput(3, true) }, Result: `{"high":[3],"low":[1,2,4]}`},
		{Command: "set_output", Args: `{"output":2,"on":true}`, After: outputs(2)},
		{Command: "factory_reset", After: check("the reset", func(r *rig) bool { return r.Ended() && !reader(r).Status().Holds })},
		{Command: "raw", Args: `{"data":"002C"}`, Result: `{"data":"0036011F000800000000"}`},
		{Command: "raw", Args: `{"data":"003C"}`, Request: "043C 0000000A", Result: `{"data":""}`},
		{Command: "stop_inventory", After: check("a stop", func(r *rig) bool { return reader(r).Status().Specs == 0 })},
		{
			Command: "start_inventory", Before: func(r *rig) { r.Do("stop_inventory", "{}") },
			After: check("a start", func(r *rig) bool { return r.Device.Scanning() }),
		},
		{Command: "inventory", Result: `{"tags":[{"id":"$TAG","technology":"epc-gen2","pc":"3000","epc":{"scheme":"sgtin-96",` +
			`"uri":"urn:epc:id:sgtin:0614141.812345.6656","tag_uri":"urn:epc:tag:sgtin-96:3.0614141.812345.6656",` +
			`"gtin":"80614141123458","serial":"6656"},"antenna":1,"signal":{"rssi_dbm":-52.5}}]}`},
		{Command: "read_tag", Args: `{"tag":"$TAG","bank":"tid","offset":1,"length":3}`, Result: `{"data":"801105"}`},
		{
			Command: "write_tag", Args: `{"tag":"$TAG","offset":2,"data":"CAFE","password":"ACCE5502"}`, Result: `{"written":2}`,
			Before: setPasswords, After: check("the bytes", func(r *rig) bool { return r.Tag.Memory(sim.User)[2] == 0xCA }),
		},
		{
			Command: "write_epc", Args: `{"tag":"$TAG","epc":"11112222"}`, Result: `{"tag":"11112222"}`,
			After: func(r *rig) { wantJSON(r, r.AwaitRead(testenv.Bytes("11112222")), `"pc":"1000"`) },
		},
		{
			Command: "lock_tag", Args: `{"tag":"$TAG","password":"ACCE5502","user_lock":"secured"}`, Before: setPasswords,
			After: func(r *rig) {
				r.Refused("write_tag", `{"tag":"`+firstTag+`","data":"CAFE"}`, readers.TagLocked)
				r.Do("write_tag", `{"tag":"`+firstTag+`","data":"CAFE","password":"ACCE5502"}`)
			},
		},
		{
			Command: "kill_tag", Args: `{"tag":"$TAG","password":"DEAD0001"}`, Before: setPasswords,
			After: check("a dead tag", func(r *rig) bool { return r.Tag.Killed() }),
		},
	})
}

func TestRefusals(t *testing.T) {
	const tag = `{"tag":"` + firstTag + `",`
	subject.Run(t, "by the tag or the driver", func(r *rig) {
		setPasswords(r)
		present(r, llrpsim.Quirks{}, `{}`)
		r.Refused("read_tag", `{"tag":"307425","length":2}`, readers.BadRequest)
		r.Refused("read_tag", tag+`"offset":512,"length":2}`, readers.DeviceError)
		r.Refused("write_tag", tag+`"bank":"tid","data":"0000"}`, readers.TagLocked)
		r.Refused("lock_tag", tag+`"password":"ACCE5502"}`, readers.BadRequest)
		r.Refused("kill_tag", tag+`"password":"DEAD0002"}`, readers.DeviceError)
		r.Refused("set_output", `{"output":0,"on":true}`, readers.OutOfRange)
		r.Refused("set_output", `{"output":5,"on":true}`, readers.OutOfRange)
		r.Refused("raw", `{"data":"01"}`, readers.BadRequest)
		long := tag + `"offset":448,"data":"` + event.Hex(make([]byte, 66)).String() + `"}`
		if err := r.Refused("write_tag", long, readers.OutOfRange); *err.Written != 64 || r.Tag.Killed() {
			r.Errorf("got %+v", err)
		}
	})
	subject.Run(t, "without inputs and outputs", func(r *rig) {
		present(r, llrpsim.Quirks{NoGPIO: true}, `{}`)
		r.Refused("get_inputs", `{}`, readers.Unsupported)
		r.Refused("set_output", `{"output":1,"on":true}`, readers.Unsupported)
	})
}

func TestPulses(t *testing.T) {
	subject.Run(t, "end on time, after a refusal, and at shutdown", func(r *rig) {
		r.Connect()
		r.Do("set_output", `{"output":1,"on":true,"duration":"2s"}`)
		r.Do("set_output", `{"output":2,"on":true,"duration":"3s"}`)
		r.Do("set_output", `{"output":3,"on":true,"duration":"99s"}`)
		began := time.Now()
		if outputs(2, 3)(r); time.Since(began).Round(100*time.Millisecond) != 2*time.Second {
			r.Errorf("the pulse took %s", time.Since(began))
		}
		r.Hook().Set(sim.Rule{Request: "SET_READER_CONFIG GPOWriteData", Reaction: sim.Refuse, Once: true})
		outputs(3)(r)
		if err := r.Stop(); err != nil || reader(r).Status().OutputsOn != nil {
			r.Errorf("stopped with %v, and left %v on", err, reader(r).Status().OutputsOn)
		}
	})
}

func TestAWriteThatStopsHalfWay(t *testing.T) {
	subject.Run(t, "says how far it came", func(r *rig) {
		r.Tag.SetFlaw(sim.Flaw{StopsAfter: 4, Leaves: true})
		present(r, llrpsim.Quirks{}, `{}`)
		err := r.Refused("write_epc", `{"tag":"`+firstTag+`","epc":"111122223333444455556666"}`, readers.DeviceError)
		if err.Written == nil || *err.Written != 6 || err.Tag != "111122223333"+firstTag[12:] {
			r.Errorf("got %+v", err)
		}
	})
}

func written(tag *sim.Tag) bool { return bytes.HasPrefix(tag.Memory(sim.User), []byte{0xCA, 0xFE}) }

const writeFirstTag = `{"tag":"` + firstTag + `","data":"CAFE"}`

func TestACommandHitsOnlyTheNamedTag(t *testing.T) {
	subject.Run(t, "not a longer or a shorter one that starts the same", func(r *rig) {
		longer, shorter := sim.NewGen2(testenv.Bytes(firstTag+"0001")), sim.NewGen2(testenv.Bytes(firstTag))
		if err := shorter.Write(sim.EPC, 2, []byte{4 << 3, 0}, nil); err != nil { // the rest stays in its memory
			r.Fatal(err)
		}
		r.Device.Field().Add(longer, shorter, subject.NewTag(1))
		r.Connect()
		r.Refused("write_tag", writeFirstTag, readers.TagNotFound)
		r.Device.Field().Add(r.Tag, subject.NewTag(0))
		r.Do("write_tag", writeFirstTag)
		hit := slices.DeleteFunc(r.Device.Field().Tags(), func(tag *sim.Tag) bool { return !written(tag) })
		if len(hit) != 1 || hit[0] != r.Tag {
			r.Errorf("%d tags were written", len(hit))
		}
	})
}

func TestATagWithAnXPCWord(t *testing.T) {
	subject.Run(t, "has its plain id, and takes commands under it", func(r *rig) {
		r.Tag.SetXPC(0x00, 0x04)
		wantJSON(r, present(r, llrpsim.Quirks{}, `{}`), `"id":"`+firstTag+`"`)
		if r.Do("write_tag", writeFirstTag); !written(r.Tag) {
			r.Error("the tag was not written")
		}
	})
}

func TestAnAccessSpecDoesNotOutliveItsCommand(t *testing.T) {
	arrivesLater := func(r *rig) {
		r.Helper()
		r.Device.Field().Add(r.Tag)
		if reader(r).Scan(); r.Ended() {
			r.Connect()
		}
		r.AwaitRead(r.Tag.ID())
		r.Do("inventory", `{}`)
		if time.Sleep(time.Second); written(r.Tag) || reader(r).Status().Specs != 1 {
			r.Errorf("written: %t, with %d specs in the reader", written(r.Tag), reader(r).Status().Specs)
		}
	}
	subject.Run(t, "when the tag is not found", func(r *rig) {
		r.Connect()
		r.Refused("write_tag", writeFirstTag, readers.TagNotFound)
		arrivesLater(r)
	})
	subject.Run(t, "when the link is lost", func(r *rig) {
		r.Connect()
		time.AfterFunc(searchTime/2, r.Port.Unplug)
		r.Refused("write_tag", writeFirstTag, readers.Offline)
		if loseLink(r); reader(r).Status().Specs != 2 {
			r.Fatal("the link was not lost in the middle of the command")
		}
		time.Sleep(searchTime)
		arrivesLater(r)
	})
	for _, request := range []string{"ADD_ACCESSSPEC", "ENABLE_ACCESSSPEC", "START_ROSPEC", "DELETE_ACCESSSPEC"} {
		for _, reaction := range []sim.Reaction{sim.Refuse, sim.Ignore, sim.Delay} {
			subject.Run(t, "when "+request+" is "+reaction.String(), func(r *rig) {
				r.Connect()
				r.Hook().Set(sim.Rule{Request: request, Reaction: reaction, Once: true, Lateness: subject.Lateness})
				if _, err := r.Try("write_tag", writeFirstTag); err == nil {
					r.Fatal("an absent tag was written")
				}
				arrivesLater(r)
			})
		}
	}
}

func TestAHeldResultIsConcealedInTheNextTrace(t *testing.T) {
	for name, q := range map[string]llrpsim.Quirks{"released at once": {}, "released late": {SlowRelease: true}} {
		subject.Run(t, name, func(r *rig) {
			var traced strings.Builder
			r.Trace = trace.NewWriter(&traced)
			setPasswords(r)
			reader(r).SetQuirks(q)
			r.Connect()
			time.AfterFunc(searchTime/2, r.Port.Unplug)
			r.Refused("read_tag", `{"tag":"`+firstTag+`","bank":"reserved","length":8}`, readers.Offline)
			loseLink(r)
			r.Device.Field().Add(r.Tag)
			reader(r).Scan()
			r.Settings.Memory = new(readers.Memory) // as after a restart of the agent
			r.Connect()
			time.Sleep(5 * time.Second)
			if err := r.Stop(); err != nil || !r.AwaitRead(r.Tag.ID()).Stored {
				r.Fatalf("stopped with %v, or no read was held", err)
			}
			err := r.Trace.Close()
			if strings.Contains(traced.String(), "DEAD0001") || !strings.Contains(traced.String(), firstTag) || err != nil {
				r.Errorf("the trace has the passwords, or no live read (%v)", err)
			}
		})
	}
}
