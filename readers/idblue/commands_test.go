package idblue

import (
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/idbluesim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// From the manual's table of supported commands.
const manualCodes = "00 01 03 08 09 10 11 12 13 15 16 18 19 1A 23 32 40 42 43 60 61 62 74 80 88 91 92 96 97"

func do(command, args string) func(*rig) { return func(r *rig) { r.Do(command, args) } }

func fill(r *rig) {
	if err := r.Tag.Write(sim.User, 20, testenv.Bytes("0102030405060708"), nil); err != nil {
		r.Fatal(err)
	}
}

func ends(r *rig) { r.Until("the link to end", r.Ended) }

// The requests follow each command's section; they end in a checksum where the manual prints one.
func TestCatalogue(t *testing.T) {
	stored := func(r *rig) {
		r.StallDisk()
		reader(r).Store(r.Tag.ID())
	}
	cases := []drivertest.Case{
		{Command: "get_info", Result: `{"model":"IDBLUE R8.HF","firmware":"4.1.0.342","hardware":"8.1"}`},
		{Command: "get_status", Request: "23 0000 23", Result: `{"battery_percent":87,"hardware":"8.1","firmware":"4.1.0.342"}`},
		{Command: "no_op", Request: "00 0000 00"},
		{Command: "heartbeat", Request: "96 0000 96"},
		{Command: "beep", Request: "03 0001 01"},
		{Command: "play_tone", Args: `{"tone":"high_high"}`, Request: "03 0001 05"},
		{Command: "begin_commands", Request: "80 0000 80"},
		{Command: "end_commands", Args: `{"success":true}`, Request: "88 0001 01"},
		{Command: "set_bluetooth_pin", Args: `{"pin":"1234"}`, Request: "40 0004 31323334", Before: func(r *rig) {
			reader(r).SetQuirks(idbluesim.Quirks{TakesPIN: true})
		}},
		{Command: "set_bluetooth_name", Args: `{"name":"Pen"}`, Request: "42 0003 50656E"},
		{Command: "get_bluetooth_name", Request: "43 0000 43", Result: `{"name":"IDBLUE_R81A2B"}`},
		{Command: "bluetooth_off", Request: "92 0000 92", After: ends},
		{Command: "power_down", Request: "91 0000 91", After: ends},
		{Command: "disable_channel", Request: "97 0001 00", After: ends},
		{Command: "factory_reset", Request: "74 0000 74", After: ends},
		{Command: "raw", Args: `{"data":"090007"}`, Request: "09 0002 0007", Result: `{"data":"09000701"}`},
		{Command: "raw", Args: `{"data":"19"}`, Request: "19 0000", Result: `{"data":"1F1903"}`},

		{Command: "get_version_info", Request: "09 0002 0017", Result: `{"hardware":"8.1","firmware":"4.1.0.342","description":"IDBLUE_R8.HF"}`},
		{Command: "get_bootloader_version", Request: "09 0002 0018", Result: `{"version":"1.2.0.17"}`},
		{Command: "get_clock", Request: "09 0002 0003", Result: `{"time":"2026-03-01T09:30:00.000Z"}`},
		{Command: "set_clock", Args: `{"time":"2030-12-31T23:59:58+01:00"}`, Request: "08 0008 0003 1E 0C 1F 16 3B 3A"},
		{Command: "save_properties", Request: "10 0000 10"},
		{Command: "load_properties", Request: "11 0000 11"},

		{Command: "get_entry_count", Before: stored, Request: "60 0000 60", Result: `{"count":1}`},
		{Command: "get_entry", Args: `{"index":0}`, Before: stored, Request: "61 0002 0000", Result: `{"tag":"$TAG","time":"2026-03-01T09:30:00.000Z","data":"00"}`},
		{Command: "clear_entries", Request: "62 0000 62"},

		{Command: "start_inventory", Before: do("stop_inventory", "{}"), Request: "32 0001 01"},
		{Command: "stop_inventory", Request: "32 0001 00"},
		{Command: "set_scanning", Args: `{"on":true}`, Request: "32 0001 01", Before: func(r *rig) {
			r.Do("stop_inventory", "{}")
			r.Do("set_continuous_scanning", `{"enabled":true}`)
		}},
		{Command: "inventory", Request: "01 0000 01", Result: `{"tags":[{"id":"$TAG","technology":"iso15693"}]}`},
		{Command: "get_tag_info", Request: "18 0009 08 0000000000000000", Result: `{"tag":"$TAG","block_bytes":4,"blocks":64}`},
		// Appendix A, with the id's length that was added later.
		{Command: "read_block", Args: `{"tag":"$TAG","block":5}`, Before: fill, Request: "12 000A" + wireTag + "05", Result: `{"tag":"$TAG","block":5,"data":"01020304"}`},
		{
			Command: "read_blocks", Args: `{"tag":"$TAG","block":5,"count":2}`, Before: fill,
			Request: "13 000B" + wireTag + "05 02", Result: `{"tag":"$TAG","block":5,"count":2,"data":"0102030405060708"}`,
		},
		{Command: "write_block", Args: `{"tag":"$TAG","block":5,"data":"CAFEF00D"}`, Request: "15 000E" + wireTag + "05 CAFEF00D", Result: `{"tag":"$TAG","block":5}`},
		{
			Command: "write_blocks", Args: `{"tag":"$TAG","block":5,"count":2,"data":"CAFEF00D01020304"}`,
			Request: "16 0013" + wireTag + "05 02 CAFEF00D01020304", Result: `{"written":8}`,
		},
		{Command: "read_tag", Args: `{"tag":"$TAG","offset":23,"length":2}`, Before: fill, Request: "13 000B" + wireTag + "05 02", Result: `{"data":"0405"}`},
		{Command: "write_tag", Args: `{"tag":"$TAG","offset":21,"data":"FF"}`, Before: fill, Request: "16 000F" + wireTag + "05 01 01FF0304", Result: `{"written":1}`},
	}
	// From the table of properties, with the factory values of appendix B.
	for _, p := range []struct{ name, code, factory, other, bytes string }{
		{"continuous_scanning", "0000", `{"enabled":false}`, `{"enabled":true}`, "01"},
		{"timestamp_required", "0001", `{"enabled":true}`, `{"enabled":false}`, "00"},
		{"duplicate_timeout", "0002", `{"time_ms":0}`, `{"time_ms":10000}`, "2710"},
		{"disconnected_mode", "0004", `{"mode":"verify"}`, `{"mode":"store"}`, "01"},
		{"connected_mode", "0005", `{"mode":"normal"}`, `{"mode":"read_blocks"}`, "06"},
		{"rfid_protocol", "0006", `{"protocol":"iso15693"}`, `{"protocol":"iso15693"}`, "01"},
		{"buzzer", "0007", `{"enabled":true}`, `{"enabled":false}`, "00"},
		{"device_timeout", "0008", `{"minutes":10}`, `{"minutes":255}`, "FF"},
		{"rfid_timeout", "0009", `{"seconds":4}`, `{"seconds":16}`, "10"},
		{"bluetooth_timeout", "000A", `{"minutes":0}`, `{"minutes":5}`, "05"},
		{"scan_timeout", "000B", `{"seconds":16}`, `{"seconds":30}`, "1E"},
		{"block_index", "000C", `{"block":0}`, `{"block":7}`, "07"},
		{"block_data", "000D", `{"data":"00000000"}`, `{"data":"CAFEF00D"}`, "CAFEF00D"},
		{"block_count", "000E", `{"count":1}`, `{"count":3}`, "03"},
		{"hold_to_scan", "0019", `{"enabled":true}`, `{"enabled":false}`, "00"},
	} {
		cases = append(cases,
			drivertest.Case{Command: "get_" + p.name, Request: "09 0002" + p.code, Result: p.factory},
			drivertest.Case{Command: "set_" + p.name, Args: p.other, Request: p.code + p.bytes, After: func(r *rig) {
				time.Sleep(10 * time.Second)
				if got := r.Do("get_"+p.name, "{}"); got != p.other {
					r.Errorf("read back as %s", got)
				}
			}})
	}
	subject.Catalogue(t, manualCodes, cases)
}

func TestLevels(t *testing.T) {
	subject.Run(t, "follow the effect", func(r *rig) {
		const icode, tagIt, anyTag = `{"tag":"E004010000000001",`, `{"tag":"E007C00000000001",`, `{"tag":"0000000000000000",`
		r.Level("write_block", icode+`"block":9,"data":"01020304"}`, readers.Write)
		r.Level("write_block", tagIt+`"block":7,"data":"01020304"}`, readers.Write)
		r.Level("write_block", tagIt+`"block":8,"data":"01020304"}`, readers.Destructive)
		r.Level("write_blocks", tagIt+`"block":7,"count":2,"data":"0102030405060708"}`, readers.Destructive)
		r.Level("write_tag", tagIt+`"offset":32,"data":"01"}`, readers.Destructive)
		r.Level("write_block", anyTag+`"block":0,"data":"01020304"}`, readers.Destructive)
		r.Level("write_blocks", anyTag+`"block":0,"count":1,"data":"01020304"}`, readers.Destructive)
		r.Level("set_connected_mode", `{"mode":"read_block"}`, readers.Write)
		r.Level("set_connected_mode", `{"mode":"write_block"}`, readers.Destructive)
		r.Level("set_block_data", `{"data":"01020304"}`, readers.Destructive)
		r.Level("set_scanning", `{"on":true,"write":true}`, readers.Destructive)
		r.Level("set_bluetooth_timeout", `{"minutes":1}`, readers.Destructive)
		r.Refused("write_tag", anyTag+`"data":"01"}`, readers.BadRequest)
		r.Refused("read_tag", anyTag+`"length":1}`, readers.BadRequest)
		r.Refused("write_tag", `{"tag":"E004","data":"01"}`, readers.BadRequest)
		r.Refused("write_block", tagIt+`"block":8,"data":"01"}`, readers.BadRequest)
		r.Refused("write_blocks", icode+`"block":0,"count":2,"data":"010203040506070809"}`, readers.BadRequest)
	})
}
