package baracoda

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

const manualCodes = `40 42 44 46 48 50 52 56 5A 60 62 64 66 68 6A 6C 74 76 78 7A 80 82 84 86 88 8A 8C 92 94
	C2 C4 C6 C8 CA CC CE-00 CE-01 CE-02 CE-04 D0 D2 D4 D8 DA E0 E2 E4 E6 E8 EA EC EE F0 F4 F6 F8 FC
	FE-A FE-B FE-C FE-D FE-E-A FE-E-B FE-E-C FE-E-D FE-E-E FE-E-F FE-E-G FE-E-H FE-E-I FE-E-J FE-E-K
	5E-01 5E-02 5E-03 5E-04 5E-05 5E-06 5E-07 5E-08 5E-09 5E-10 5E-18 5E-19 5E-20 5E-21 5E-24 5E-25 5E-26 5E-27
	5E-30 5E-31 5E-36 5E-37 5E-38 5E-39 5E-40 5E-41 5E-43 5E-52 5E-76
	DE-02 DE-03 DE-04 DE-05 DE-07 DE-76 DE-80 DE-81 DE-82`

// Each row is a command, its arguments, the request's bytes and the result.
var plainCases = [][4]string{
	{"get_info", "", "76 0000", `{"model":"Baracoda RRD","serial":"BDR0900417","firmware":"v1.41","hardware":"DUAL_1D"}`},
	{"get_version", "", "76 0000", `{"version":"Baracoda RRD v1.41"}`},
	{"get_serial_number", "", "D0 0000", `{"serial":"BDR0900417"}`},
	{"get_links", "", "40 0000", `{"wireless":["bluetooth"],"wired":["serial_dock"]}`},
	{"get_status", "", "60 0000", `{"upgrading":false,"docked":false,"charging":false,"battery_percent":87}`},
	{"get_clock", "", "6A 0000", `{"time":"2026-03-01T09:30:00.000Z"}`},
	{"set_clock", `{"time":"2027-12-31T23:59:58Z"}`, "6C 0006 1B0C1F173B3A"},
	{"set_clock", `{"time":"2027-12-31T23:59:58Z"}`, "F4 0006 1B0C1F173B3A"},
	{"lock_programming", `{"locked":true}`, "52 0001 01"},
	{"get_master_mode", "", "5A 0000", `{"enabled":false}`},
	{"set_master_mode", `{"enabled":true,"disconnect":true}`, "5A 0002 01 01"},
	{"get_shutdown_timers", "", "66 0000", `{"connected_min":255,"disconnected_min":10}`},
	{"set_shutdown_timers", `{"connected_min":20,"disconnected_min":255}`, "68 0002 14 FF"},
	{"get_charging_timer", "", "56 0000", `{"timeout_min":0}`},
	{"set_charging_timer", `{"timeout_min":255}`, "56 0001 FF"},
	{"get_switch_on_delay", "", "78 0000", `{"delay":"0s"}`},
	{"set_switch_on_delay", `{"delay":"2s"}`, "7A 0001 03"},
	{"reboot", "", "CC 0001 02"},
	{"power_off", "", "CC 0001 01"},
	{"factory_reset", "", "CC 0001 00"},
	{"erase_flash", "", "74 0000"},
	{"raw", `{"data":"DE 81 0004 01 00 00 00"}`, "DE 0007 81", `{"data":"000408$TAG070000000000DE8101"}`},

	{"get_indicators", "", "80 0000", `{"leds":["right_green","right_red","right_blue","left_green","left_red","left_blue"],"buzzer":true}`},
	{"get_indicator_mode", "", "82 0000", `{"leds":true,"buzzer":true}`},
	{"set_indicator_mode", `{"buzzer":true}`, "84 0001 42"},
	{"get_signal", `{"signal":"read"}`, "86 0001 00", `{"steps":[{"leds":["right_green","left_green"],"frequency_hz":2700,"duration_ms":100}]}`},
	{"set_signal", `{"signal":"user","steps":[{"leds":["left_blue"],"frequency_hz":12750,"duration_ms":300}]}`, "88 0005 0D 01 40 FF 03"},
	{"play_signal", `{"signal":"lost","loops":255}`, "8A 0002 03 FF"},
	{"stop_signal", `{"signal":"nack"}`, "8C 0001 02"},
	{"beep", "", "8A 0002 00 01"},
	{"get_beep_mode", "", "92 0000", `{"loud":true,"on_read":true,"on_ack":false}`},
	{"set_beep_mode", `{"loud":false,"on_ack":true}`, "94 0001 44"},

	{"stop_inventory", "", "E4 0001 00"},
	{"get_scan_mode", "", "E2 0000", `{"mode":"autoscan"}`},
	{"set_scan_mode", `{"mode":"aiming_trigger","aiming_s":2}`, "E4 0002 04 02"},
	{"trigger", `{"timeout_s":9}`, "D8 0001 09"},
	{"lock_capture", `{"locked":true}`, "50 0001 01"},
	{"get_capture_mode", "", "DA 0000", `{"mode":"both","nature_byte":false}`},
	{"set_capture_mode", `{"mode":"tags","nature_byte":true}`, "DA 0001 82"},
	{"get_duplicate_suppression", "", "D2 0000", `{"mode":"off"}`},
	{"set_duplicate_suppression", `{"mode":"ignore"}`, "D2 0001 02"},
	{"get_allowed_length", "", "C8 0000", `{"length":0}`},
	{"set_allowed_length", `{"length":13}`, "C8 0002 000D"},
	{"get_capture_version", "", "E0 0000", `{"version":"DUAL_1D"}`},
	{"get_frame_format", "", "46 0000", `{"format":"ack"}`},
	{"set_frame_format", `{"format":"raw"}`, "48 0001 02"},
	{"get_retransmission", "", "42 0000", `{"attempts":255,"delay_ms":500}`},
	{"set_retransmission", `{"attempts":3,"delay_ms":25500}`, "44 0002 03 FF"},
	{"get_operating_mode", "", "62 0000", `{"mode":"real_time","limited":false}`},
	{"set_operating_mode", `{"mode":"batch"}`, "64 0001 01"},
	{"set_operating_mode", `{"mode":"real_time","limited":true,"ack_beep":false}`, "64 0001 A0"},
	{"count_stored", "", "F8 0000", `{"count":0}`},
	{"erase_stored", "", "FC 0000"},
	{"get_data_format", "", "C6 0000", `{"prefix":false,"suffix":false}`},
	{"set_data_format", `{"prefix":true}`, "C6 0001 12"},
	{"get_data_prefix", "", "C2 0000", `{"text":""}`},
	{"set_data_prefix", `{"text":"ab"}`, "C2 0003 02 6162"},
	{"get_data_suffix", "", "C4 0000", `{"text":""}`},
	{"set_data_suffix", `{"text":"\r\n"}`, "C4 0003 02 0D0A"},
	{"get_capture_format", "", "E6 0000", `{"timestamp":false,"prefix":false,"suffix":false}`},
	{"set_capture_format", `{"timestamp":true,"suffix":false}`, "E8 0001 44"},
	{"get_capture_prefix", "", "EA 0000", `{"text":""}`},
	{"set_capture_prefix", `{"text":""}`, "EC 0001 00"},
	{"get_capture_suffix", "", "EE 0000", `{"text":""}`},
	{"set_capture_suffix", `{"text":"z"}`, "F0 0002 01 7A"},
	{"set_aim_identifier", `{"enabled":false}`, "F6 0001 00"},

	// The first five are the examples of section 2.4.6.
	{"get_symbology", `{"symbology":"code-39"}`, "FE 0003 45 41 00", `{"options":["enabled"],"specific":["send_start_stop","asterisk_start_stop"],"min_length":6,"max_length":32}`},
	{"set_symbology", `{"symbology":"codabar","options":["enabled","min_length"],"specific":["send_start_stop"]}`, "FE 0005 46 42 02 03 01"},
	{"set_symbology", `{"symbology":"all","options":["enabled","min_length","max_length"]}`, "FE 0004 41 42 01 13"},
	{"change_symbology", `{"symbology":"all","changes":["min_length_off","send_start_stop_on"]}`, "FE 0005 41 44 02 43 49"},
	{"set_symbology_lengths", `{"symbology":"code-39","min_length":2,"max_length":40}`, "FE 0006 45 45 03 43 02 28"},
	{"change_symbology", `{"symbology":"rss-limited","changes":["upc_e_as_upc_a_on","max_length_on","all_ean_upc_off","add_on_5_off"]}`, "4F 44 04 5A 65 67 78"},
	{"reset_symbology", `{"symbology":"ean-8"}`, "FE 0003 4D 43 00"},
	{"set_symbology_min_length", `{"symbology":"itf","length":4}`, "47 45 02 41 04"},
	{"set_symbology_max_length", `{"symbology":"msi","length":9}`, "4B 45 02 42 09"},
	{"set_voting", `{"symbology":"all","voting":3}`, "41 45 02 44 03"},
	{"get_voting", `{"symbology":"code-93"}`, "42 45 01 45", `{"voting":2}`},
	{"set_gs_replacement", `{"symbology":"code-128","character":"|"}`, "43 45 02 46 7C"},
	{"get_gs_replacement", `{"symbology":"code-128"}`, "43 45 01 47", `{"character":"\u001d"}`},
	{"set_symbology_prefix", `{"symbology":"ean-13","text":"ab"}`, "44 45 04 48 02 6162"},
	{"set_symbology_suffix", `{"symbology":"upc-e","text":"z"}`, "4C 45 03 49 01 7A"},
	{"get_symbology_prefix", `{"symbology":"ean-13"}`, "44 45 01 4A", `{"text":""}`},
	{"get_symbology_suffix", `{"symbology":"ean-13"}`, "44 45 01 4B", `{"text":""}`},

	// The values are the examples and defaults of appendix 1.
	{"get_bluetooth_pin", "", "5E 0001 07", `{"length":4,"default":true}`},
	{"set_bluetooth_pin", `{"pin":"1234"}`, "5E 0005 01 31323334"},
	{"get_bluetooth_name", "", "5E 0001 08", `{"name":"DualRunners"}`},
	{"set_bluetooth_name", `{"name":"A"}`, "5E 0002 02 41"},
	{"get_bluetooth_role", "", "5E 0001 04", `{"role":"slave","role_switch":false}`},
	{"set_bluetooth_role", `{"role":"master"}`, "5E 0002 03 01"},
	{"get_bluetooth_remote_address", "", "5E 0001 06", `{"address":"000000000000"}`},
	{"set_bluetooth_remote_address", `{"address":"00:02:C3:21:DE:FA"}`, "5E 0007 05 0002C321DEFA"},
	{"get_bluetooth_address", "", "5E 0001 43", `{"address":"0002C3100417"}`},
	{"get_bluetooth_version", "", "5E 0001 76", `{"version":"Equinox 2.1"}`},
	{"get_bluetooth_inquiry_scan", "", "5E 0001 27", `{"interval_slots":3200,"window_slots":24}`},
	{"set_bluetooth_inquiry_scan", `{"interval_slots":1024,"window_slots":512}`, "5E 0005 26 0400 0200"},
	{"get_bluetooth_page_scan", "", "5E 0001 25", `{"interval_slots":800,"window_slots":176}`},
	{"set_bluetooth_page_scan", `{"interval_slots":800,"window_slots":128}`, "5E 0005 24 0320 0080"},
	{"get_bluetooth_sniff", "", "5E 0001 10", `{"min_slots":0,"max_slots":0,"attempts":8,"timeout_slots":8}`},
	{"set_bluetooth_sniff", `{"min_slots":80,"max_slots":240,"timeout_slots":48}`, "5E 0009 09 0050 00F0 0008 0030"},
	{"get_bluetooth_link_timeout", "", "5E 0001 18", `{"timeout_slots":32000}`},
	{"set_bluetooth_link_timeout", `{"timeout_slots":32000}`, "5E 0003 19 7D00"},
	{"get_bluetooth_security", "", "5E 0001 20", `{"enabled":true}`},
	{"set_bluetooth_security", `{"enabled":false,"pin":"0000"}`, "5E 0006 21 00 30303030"},
	{"get_bluetooth_encryption", "", "5E 0001 40", `{"enabled":false}`},
	{"set_bluetooth_encryption", `{"enabled":true}`, "5E 0002 41 01"},
	{"get_bluetooth_class", "", "5E 0001 30", `{"class":"00000500"}`},
	{"set_bluetooth_class", `{"class":"00120104"}`, "5E 0005 31 00120104"},
	{"get_bluetooth_channel", "", "5E 0001 37", `{"channel":0}`},
	{"set_bluetooth_channel", `{"channel":1}`, "5E 0002 36 01"},
	{"get_bluetooth_service", "", "5E 0001 39", `{"uuid":"1101"}`},
	{"set_bluetooth_service", `{"uuid":"1103"}`, "5E 0003 38 1103"},
	{"reset_bluetooth", "", "5E 0003 527374"},

	{"inventory", "", "DE 0004 80 0000 01", `{"tags":[{"id":"$TAG","technology":"iso15693"}]}`},
	{"find_tag", `{"protocols":["iso15693"]}`, "DE 0004 80 0004 05", `{"tag":{"id":"$TAG","technology":"iso15693"}}`},
	{"read_tag", `{"tag":"$TAG","offset":7,"length":2}`, "DE 0007 81 0004 02 07 01 02", `{"data":"0000"}`},
	{"write_tag", `{"tag":"$TAG","offset":13,"data":"CAFE"}`, "DE 000C 82 0004 02 07 03 0004 00CAFE00", `{"written":2}`},
	{"read_card", `{"protocols":["iso15693"],"timeout_s":30,"card_type":"icode_sli"}`, "DE 00 07 81 00 04 1E 07 00 FF", // appendix 3, 7.2
		`{"tag":{"id":"$TAG","technology":"iso15693"},"card_type":"icode_sli","data":"` + strings.Repeat("00", 112) + `"}`},
	{"write_card", `{"protocols":["iso15693"],"timeout_s":0,"card_type":"icode_sli","first":3,"data":"01020304"}`, "DE 00 0C 82 00 04 00 07 03 00 04 01020304"}, // 7.3
	{"get_rfid_version", "", "DE 0001 76", `{"version":"TagRunners v1.20"}`},
	{"get_protocols", "", "DE 0001 02", `{"protocols":["iso14443a","iso14443b","iso15693","icode1","picotag","st-sr","ask-cts","calypso","epc-hf","iso15693-fast"]}`},
	{"set_protocols", `{"protocols":["iso14443a","iso14443b"],"enabled":false}`, "DE 0005 02 FFFC 0000"},
	{"set_protocols", `{"protocols":["iso15693"],"enabled":true}`, "DE 0005 02 FFFB 0004"},
	{"get_protocol_identifier", "", "DE 0001 03", `{"enabled":true}`},
	{"set_protocol_identifier", `{"enabled":false}`, "DE 0002 03 00"},
	{"get_protocol_affixes", `{"protocol":"iso15693"}`, "DE 0004 07 02 16 17", `{"prefix":"","suffix":""}`},
	{"set_protocol_affixes", `{"protocol":"all","prefix":"a","suffix":""}`, "DE 0007 07 FF 14 01 61 15 00"},
	{"get_mifare_keys", "", "DE 0001 04", `{"a":[0,1,2,3],"b":[0,1,2,3]}`},
	{"load_mifare_key", `{"set":"b","slot":4,"key":"A0A1A2A3A4A5"}`, "DE 0009 05 01 04 A0A1A2A3A4A5"},
	{"erase_mifare_keys", "", "DE 0001 05"},
}

func TestCatalogue(t *testing.T) {
	storeOne := func(r *rig) {
		r.Do("stop_inventory", "{}")
		r.Do("set_operating_mode", `{"mode":"batch"}`)
		scanner(r).ScanBarcode(ean)
	}
	uploaded := func(times int) func(*rig) {
		return func(r *rig) {
			if time.Sleep(time.Second); len(r.Events(event.BarcodeRead)) != times || program(r, "F8") != "0000" {
				r.Errorf("published %q, and left %s", barcodes(r), program(r, "F8"))
			}
		}
	}
	cases := []drivertest.Case{
		{Command: "start_inventory", Request: "E4 0001 03", Before: func(r *rig) { r.Do("stop_inventory", "{}") }},
		{Command: "upload_stored", Request: "CE 0002 00 00", Result: `{"count":1}`, Before: storeOne, After: uploaded(1)},
		{Command: "restore_batch", Request: "D4 0001 01", After: uploaded(2), Before: func(r *rig) {
			storeOne(r)
			r.Until("the upload", func() bool { return program(r, "F8") == "0000" })
		}},
		{ // appendix 3, 4.3
			Command: "write_card", Args: `{"timeout_s":0,"card_type":"mifare_4k","first":39,"data":"` + strings.Repeat("AB", 240) + `"}`,
			Request: "DE 00 F8 82 00 00 00 03 27 00 F0 AB", Before: func(r *rig) {
				r.Device.Field().Remove(r.Tag)
				r.Device.Field().Add(sim.NewHF(testenv.Bytes("A1B2C3D4"), 3456))
			},
		},
	}
	for _, c := range plainCases {
		cases = append(cases, drivertest.Case{Command: c[0], Args: c[1], Request: c[2], Result: c[3]})
	}
	subject.Catalogue(t, manualCodes, cases)
}

func TestArguments(t *testing.T) {
	subject.Run(t, "raise the level when captures could be lost", func(r *rig) {
		r.Level("set_frame_format", `{"format":"ack"}`, readers.Write)
		r.Level("set_frame_format", `{"format":"framed"}`, readers.Destructive)
		r.Level("set_retransmission", `{"attempts":255,"delay_ms":100}`, readers.Write)
		r.Level("set_retransmission", `{"attempts":3,"delay_ms":100}`, readers.Destructive)
		r.Level("set_operating_mode", `{"mode":"real_time","limited":true}`, readers.Destructive)
		r.Level("write_card", `{"first":5,"data":"00"}`, readers.Destructive)
	})
	subject.Run(t, "are checked against each other", func(r *rig) {
		for command, args := range map[string]string{
			"set_scan_mode":           `{"mode":"trigger","aiming_s":1}`,
			"set_operating_mode":      `{"mode":"batch","ack_beep":true}`,
			"set_symbology":           `{"symbology":"codabar","options":[],"specific":["full_ascii"]}`,
			"set_symbology_lengths":   `{"symbology":"all","min_length":9,"max_length":8}`,
			"set_bluetooth_sniff":     `{"min_slots":5,"max_slots":80}`,
			"set_bluetooth_page_scan": `{"interval_slots":5,"window_slots":80}`,
			"set_protocols":           `{"enabled":true}`,
			"set_protocol_affixes":    `{"protocol":"all"}`,
			"read_card":               `{"first":2,"last":1}`,
		} {
			r.Refused(command, args, readers.BadRequest)
		}
	})
}
