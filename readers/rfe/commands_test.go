package rfe

import (
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// From section 5 of the manual.
const manualCodes = `01-01 01-02 01-03 01-04 01-05 01-06 01-07 01-08 01-10  02-01 02-02 02-03 02-04 02-81 02-82 02-83 02-84
	03-01 03-02 03-03 03-04 03-05 03-06 03-07 03-20 03-21 03-30 03-31 03-32 03-33 03-34 03-35  04-01 04-02 04-03
	05-01 05-02 05-03 05-04 05-05 05-06  06-01 06-02 06-03 06-04  10-01 10-02 10-03
	50-01 50-02 50-03 50-04 50-05 50-06 50-10 50-20`

func store(bank, offset int, data string) func(*rig) {
	return func(r *rig) {
		if err := r.Tag.Write(bank, offset, testenv.Bytes(data), nil); err != nil {
			r.Fatal(err)
		}
	}
}

func do(command, args string) func(*rig) { return func(r *rig) { r.Do(command, args) } }

// The requests and results are those of the examples in section 6, up to the checksum. Where an
// example's length or command bytes contradict the tables, the tables win.
func TestCatalogue(t *testing.T) {
	const (
		rfe         = "52 46 45 01 "
		frequencies = `{"hopping":"random","frequencies_khz":[868500,867500]}`
		lbt         = `{"listen_ms":1,"idle_ms":0,"max_allocation_ms":400,"threshold_dbm":-50}`
		sequence    = `{"sequence":[{"antenna":1,"time_ms":2000},{"antenna":4,"time_ms":2000}]}`
	)
	subject.Catalogue(t, manualCodes, []drivertest.Case{
		{Command: "get_info", Result: `{"model":"RFE 81-01-01-01","serial":"03-00-00-15","firmware":"03.71","hardware":"01.15"}`},
		{Command: "get_serial_number", Request: rfe + "0101 02 00 04", Result: `{"serial":"03-00-00-15"}`},
		{Command: "get_reader_type", Request: rfe + "0102 02 00 04", Result: `{"type":"81-01-01-01"}`},
		{Command: "get_hardware_revision", Request: rfe + "0103 02 00 04", Result: `{"revision":"01.15"}`},
		{Command: "get_software_revision", Request: rfe + "0104 02 00 04", Result: `{"application":"03.71","kernel":"01.07"}`},
		{Command: "get_bootloader_revision", Request: rfe + "0105 02 00 04", Result: `{"revision":"01.05"}`},
		{Command: "get_system", Request: rfe + "0106 02 00 04", Result: `{"system":"firmware"}`},
		{Command: "get_state", Request: rfe + "0107 02 00 04", Result: `{"state":"scanning"}`},
		{Command: "get_status_register", Request: rfe + "0108 02 00 04", Result: `{"bits":[]}`},
		{Command: "get_antenna_count", Request: rfe + "0110 02 00 04", Result: `{"count":2}`},

		{Command: "get_attenuation", Request: rfe + "0201 02 00 04", Result: `{"max_db":15,"attenuation_db":10}`},
		{
			Command: "get_frequencies",
			Request: rfe + "0202 02 00 04", Result: `{"hopping":"random","max_count":8,"frequencies_khz":[868500,867500]}`,
		},
		{Command: "get_sensitivity", Request: rfe + "0203 02 00 04", Result: `{"max_dbm":-84,"min_dbm":-50,"sensitivity_dbm":-67}`},
		{Command: "get_lbt", Request: rfe + "0204 02 00 04", Result: lbt},
		{Command: "set_attenuation", Args: `{"attenuation_db":10}`, Request: rfe + "0281 02 02 03 000A 04"},
		{Command: "set_frequencies", Args: frequencies, Request: rfe + "0282 02 08 03 01 02 0D4094 0D3CAC 04"},
		{
			Command: "set_sensitivity", Args: `{"sensitivity_dbm":-20}`,
			Request: rfe + "0283 02 02 03 FFEC 04", Result: `{"sensitivity_dbm":-50}`,
		},
		{Command: "set_lbt", Args: lbt, Request: rfe + "0284 02 08 03 0001 0000 0190 FFCE 04"},
		{Command: "set_attenuation_legacy", Args: `{"attenuation_db":10}`, Request: rfe + "0304 02 02 03 000A 04"},
		{Command: "set_frequencies_legacy", Args: frequencies, Request: rfe + "0305 02 08 03 01 02 0D4094 0D3CAC 04"},
		{
			Command: "set_sensitivity_legacy", Args: `{"sensitivity_dbm":-60}`,
			Request: rfe + "0306 02 02 03 FFC4 04", Result: `{"sensitivity_dbm":-60}`,
		},
		{Command: "set_lbt_legacy", Args: lbt, Request: rfe + "0307 02 08 03 0001 0000 0190 FFCE 04"},

		{Command: "reboot", Request: rfe + "0301 02 00 04", After: func(r *rig) { r.Until("a reconnect", r.Ended) }},
		{Command: "set_heartbeat", Args: `{"mode":"on","interval_ms":500}`, Request: rfe + "0302 02 03 03 01 01F4 04"},
		{Command: "set_antenna_power", Args: `{"on":false}`, Request: rfe + "0303 02 01 03 00 04"},
		{Command: "factory_reset", Request: rfe + "0320 02 00 04"},
		{Command: "save_settings", Request: rfe + "0321 02 00 04"},
		{Command: "set_param", Args: `{"address":5,"data":"1785"}`, Request: rfe + "0330 02 05 03 0005 02 1785 04"},
		{Command: "get_param", Args: `{"address":5}`, Request: rfe + "0331 02 02 03 0005 04", Result: `{"data":"1785"}`},
		{Command: "set_name", Args: `{"name":"RFID-Reader"}`, Request: rfe + "0332 02 0B 03 524649442D526561646572 04"},
		{Command: "get_name", Request: rfe + "0333 02 00 04", Result: `{"name":"RFID-Reader"}`},
		{Command: "set_location", Args: `{"location":"POS1"}`, Request: rfe + "0334 02 04 03 504F5331 04"},
		{Command: "get_location", Request: rfe + "0335 02 00 04", Result: `{"location":"POS1"}`},

		{Command: "set_tag_mode", Args: `{"mode":"epc_gen2"}`, Request: rfe + "0401 02 01 03 41 04"},
		{Command: "get_tag_mode", Request: rfe + "0402 02 00 04", Result: `{"mode":"epc_gen2"}`},
		{Command: "get_tag_functions", Request: rfe + "0403 02 00 04", Result: `{"codes":["5001","5002"]}`},

		{
			Command: "get_gpio_capabilities", Request: rfe + "0501 02 00 04",
			Result: `{"pins":[0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15],"outputs":[0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15],"inputs":[8,9,10,11,12,13,14,15]}`,
		},
		{Command: "get_gpio_direction", Request: rfe + "0502 02 00 04", Result: `{"outputs":[0,1,2,3,4,5,6,7,8,9,10,11]}`},
		{Command: "set_gpio_direction", Args: `{"outputs":[11]}`, Request: rfe + "0503 02 04 03 00 00 08 00 04"},
		{Command: "get_gpio", Before: do("set_gpio", `{"pins":[0,3]}`), Request: rfe + "0504 02 00 04", Result: `{"high":[0,3]}`},
		{Command: "set_gpio", Args: `{"pins":[4,5,6,7]}`, Request: rfe + "0505 02 04 03 00 00 00 F0 04"},
		{Command: "clear_gpio", Args: `{"pins":[4,5,6,7]}`, Request: rfe + "0506 02 04 03 00 00 00 F0 04"},
		{Command: "get_inputs", Before: func(r *rig) { reader(r).SetInput(13, true) }, Result: `{"high":[13],"low":[12,14,15]}`},
		{Command: "set_output", Args: `{"output":2,"on":true,"duration":"1s"}`, Request: rfe + "0505 02 04 03 00000004 04", After: func(r *rig) {
			time.Sleep(990 * time.Millisecond)
			during := reader(r).High(2)
			if time.Sleep(20 * time.Millisecond); !during || reader(r).High(2) {
				r.Error("the pulse did not last 1 s")
			}
		}},

		{Command: "set_antenna_sequence", Args: sequence, Request: rfe + "0601 02 0B 03 02 01 000007D0 04 000007D0 04"},
		{
			Command: "get_antenna_sequence", Before: do("set_antenna_sequence", sequence),
			Request: rfe + "0602 02 00 04", Result: sequence,
		},
		{Command: "set_working_antenna", Args: `{"antenna":2}`, Request: rfe + "0603 02 01 03 02 04"},
		{Command: "get_working_antenna", Request: rfe + "0604 02 00 04", Result: `{"antenna":1}`},

		{Command: "activate_notification", Args: `{"id":1}`, Request: rfe + "1001 02 01 03 01 04", After: func(r *rig) {
			r.Do("set_frequencies", frequencies)
			r.Await(event.ReaderNotification)
		}},
		{Command: "deactivate_notification", Args: `{"id":1}`, Request: rfe + "1002 02 01 03 01 04"},
		{
			Command: "get_notifications", Before: do("activate_notification", `{"id":1}`),
			Request: rfe + "1003 02 00 04", Result: `{"active":[1]}`,
		},

		{
			Command: "inventory", Request: rfe + "5001 02 00 04",
			Result: `{"tags":[{"id":"$TAG","technology":"epc-gen2","epc":{"scheme":"sgtin-96","uri":"urn:epc:id:sgtin:0867360217.005.889520128",` +
				`"tag_uri":"urn:epc:tag:sgtin-96:0.0867360217.005.889520128","gtin":"00867360217055","serial":"889520128"},"antenna":1,"signal":{"raw":"3731"}}]}`,
		},
		{Command: "start_inventory", Request: rfe + "5002 02 01 03 01 04"},
		{Command: "stop_inventory", Request: rfe + "5002 02 01 03 00 04"},
		{
			Command: "start_timed_inventory", Before: do("stop_inventory", "{}"), Args: `{"time_ms":1000}`,
			Request: rfe + "5002 02 05 03 01 000003E8 04",
		},
		{
			Command: "read_tag", Args: `{"tag":"$TAG","bank":"epc","length":6}`,
			Request: rfe + "5003 02 15 03 0C 300833b2ddd9014035050000 01 0000 00000000 06 04", Result: `{"data":"000030003008"}`,
		},
		{
			Command: "write_tag", Args: `{"tag":"$TAG","bank":"epc","data":"020023A4884C"}`,
			Request: rfe + "5004 02 1B 03 0C 300833b2ddd9014035050000 01 0000 00000000 06 020023A4884C 04", Result: `{"written":6}`,
		},
		{
			Command: "write_epc", Args: `{"tag":"$TAG","epc":"urn:epc:tag:sgtin-96:3.0614141.812345.6789"}`,
			Before:  store(sim.EPC, 2, "35A2"),
			Request: "01 0001 00000000 0E 3400 3074257BF7194E4000001A85 04", Result: `{"tag":"3074257BF7194E4000001A85"}`,
			After: func(r *rig) { r.AwaitRead(testenv.Bytes("3074257BF7194E4000001A85")) },
		},
		{
			Command: "lock_tag", Args: `{"tag":"$TAG","mode":1,"space":1,"password":"12345678"}`, Before: store(sim.Reserved, 4, "12345678"),
			Request: rfe + "5005 02 13 03 0C 300833b2ddd9014035050000 01 01 12345678 04",
		},
		{
			Command: "kill_tag", Before: store(sim.Reserved, 0, "12345678"), Args: `{"tag":"$TAG","password":"12345678"}`,
			Request: rfe + "5006 02 12 03 0C 300833b2ddd9014035050000 00 12345678 04",
		},
		{
			Command: "custom_tag_command", Before: store(sim.Reserved, 4, "12345678"), Args: `{"command":1,"tag":"$TAG","data":"12345678"}`,
			Request: rfe + "5010 02 12 03 01 0C 300833b2ddd9014035050000 12345678 04", Result: `{"data":""}`,
		},
		{
			Command: "read_multiple", Before: store(sim.Reserved, 4, "01234567"),
			Args:    `{"tag":"$TAG","parts":[{"bank":"epc","word":8,"password":"01234567","length":4},{"length":16}]}`,
			Request: rfe + "5020 02 1D 03 0C 300833b2ddd9014035050000 01 0008 01234567 04 03 0000 00000000 10 04",
			Result:  `{"parts":[{"data":"00000000"},{"data":"00000000000000000000000000000000"}]}`,
		},
		{Command: "raw", Args: `{"data":"0101"}`, Request: rfe + "0101 02 00 04", Result: `{"data":"010103000015"}`},
	})
}
