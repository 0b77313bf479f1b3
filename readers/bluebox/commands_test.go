package bluebox

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

// From sections 2.2 to 2.42.
const manualCodes = `30 2A 34 33 3A 29 28 2F 3F 3D 31 3C 3E D7 DA DB FE FD 37 36 38 39 D4 05 06 07 00 35 01 02
	18 1E 19 1A 1D 1B 1C 20 21 22 23 24`

func write(bank, offset int, data string) func(*rig) {
	return func(r *rig) {
		if err := r.Tag.Write(bank, offset, testenv.Bytes(data), nil); err != nil {
			r.Fatal(err)
		}
	}
}

func do(command, args string) func(*rig) { return func(r *rig) { r.Do(command, args) } }

func gives(command, args, want string) func(*rig) {
	return func(r *rig) {
		if got := r.Do(command, args); !strings.Contains(got, want) {
			r.Errorf("%s gave %s, without %s", command, got, want)
		}
	}
}

func restarts(r *rig) { r.Until("the link to end", r.Ended) }

func load(r *rig, image []byte) (upgradeArgs string) {
	const size = 32 << 10
	for i, piece := range slices.Collect(slices.Chunk(image, size)) {
		r.Do("load_firmware", fmt.Sprintf(`{"offset":%d,"data":"%s"}`, i*size, base64.StdEncoding.EncodeToString(piece)))
	}
	return fmt.Sprintf(`{"sha256":"%x"}`, sha256.Sum256(image))
}

// The requests are laid out by the tables of section 2. Those that cite section 4 are its examples,
// with the tables' codes where the two differ.
func TestCatalogue(t *testing.T) {
	const (
		tag      = `{"tag":"$TAG"`
		named    = manualCode + " 00000000 "
		listed   = `{"tags":[{"id":"$TAG","technology":"epc-gen2","pc":"3000"}]}`
		settings = `"channel":0,"antenna_1":true,"antenna_2":false,"q":3,"session":0,"fixed_q":false,"target":"a","allocation_time":0,"pause_time":0}`
	)
	addRecord := func(r *rig) { reader(r).AddRecord([]byte{0xCA, 0xFE}) }
	enqueue := func(r *rig) { r.StallDisk(); scanned(r, 0) }
	subject.Catalogue(t, manualCodes, []drivertest.Case{
		{Command: "get_info", Request: "0100 34", Result: `{"model":"BLUEBOXUHF","serial":"190900000235","firmware":"2.40"}`}, // 4.1
		{Command: "reboot", Request: "0100 30", After: restarts},
		{Command: "factory_reset", Request: "0100 31", After: restarts},
		{Command: "get_temperature", Request: "0100 3A", Result: `{"celsius":37}`},
		{Command: "set_clock", Args: `{"time":"2031-12-24T18:05:59Z"}`, Request: "0800 29 20311224180559"},
		{
			Command: "get_clock", Before: do("set_clock", `{"time":"2031-12-24T18:05:59Z"}`),
			Request: "0100 28", Result: `{"time":"2031-12-24T18:05:59.000Z"}`,
		},
		{
			Command: "get_status", Before: do("set_output", `{"output":2,"on":true}`), Request: "0100 36",
			Result: `{"rf":true,"continuous":true,"output_1":false,"output_2":true,"input_1":false,"input_2":false,"switches":0}`,
		},
		{Command: "get_inputs", Before: func(r *rig) { reader(r).SetInput(2, true) }, Result: `{"high":[2],"low":[1]}`},
		{Command: "set_output", Args: `{"output":1,"on":true}`, Request: "0300 37 01 81"},
		{Command: "set_output", Args: `{"output":2,"on":false}`, Request: "0300 37 02 80"},
		{Command: "set_output", Args: `{"output":1,"on":true,"duration":"2100ms"}`, Request: "0300 37 01 03"},
		{Command: "raw", Args: `{"data":"3C02"}`, Request: "0200 3C 02", Result: `{"data":"3C0002140001300000"}`},

		{Command: "get_general_parameters", Request: "0100 2A", Result: `{"data":"00000000000000"}`},
		{Command: "set_general_parameters", Args: `{"data":"01020304050607"}`, Request: "0800 2F 01020304050607", After: restarts},
		{Command: "get_page", Args: `{"page":2}`, Request: "0200 3C 02", Result: `{"data":"02140001300000"}`}, // 4.2
		{Command: "get_page", Args: `{"page":192,"memory":"rom"}`, Request: "0200 3E C0", Result: `{"data":"00"}`},
		{Command: "set_page", Args: `{"page":2,"memory":"rom","data":"011E0001300000"}`, Request: "0900 3D 02 011E0001300000"}, // 4.3
		{Command: "set_page", Args: `{"page":193,"data":"414200"}`, Request: "0500 3F C1 414200"},
		{Command: "get_radio", Request: "0200 3C 02", Result: `{"region":"etsi","power_dbm":20,` + settings}, // 4.2
		{ // 4.3
			Command: "set_radio", Args: `{"memory":"rom","region":"fcc","power_dbm":30}`, Before: do("set_radio", `{"q":9}`),
			Request: "0900 3D 02 011E0001300000", Result: `{"region":"fcc","power_dbm":30,` + settings,
		},
		{
			Command: "set_radio", Before: do("set_page", `{"page":2,"data":"02140081300000"}`),
			Args:    `{"channel":4,"antenna_1":false,"antenna_2":true,"q":5,"session":2,"fixed_q":true,"target":"b","allocation_time":6,"pause_time":7}`,
			Request: "0900 3F 02 02 14 04 82 5B 06 07",
			Result:  `{"region":"etsi","power_dbm":20,"channel":4,"antenna_1":false,"antenna_2":true,"q":5,"session":2,"fixed_q":true,"target":"b","allocation_time":6,"pause_time":7}`,
		},

		{Command: "set_reading_test", Args: `{"on":true}`, Request: "0200 D7 01"},
		{Command: "test_power", Args: `{"channel":4}`, Request: "0300 DA 01 04", Result: `{"power_dbm":16}`},
		{Command: "test_sensitivity", Args: `{"antenna":2,"channel":10}`, Request: "0300 DB 02 0A", Result: `{"sensitivity":67}`},
		{
			Command: "get_reflected_power", Args: `{"frequency_khz":866900}`,
			Request: "0500 FE 01 0D3A54", Result: `{"i":3,"q":4,"g":50,"power_dbm":-20}`,
		},
		{
			Command: "get_rssi_power", Args: `{"frequency_khz":866900}`,
			Request: "0500 FD 01 0D3A54", Result: `{"i":3,"q":4,"g":50,"power_dbm":-42.7}`,
		},
		{Command: "tune_antennas", Request: "0100 D4"},

		{Command: "get_buffer", Request: "0100 05", Result: listed},                  // 4.4
		{Command: "peek_queue", Before: enqueue, Request: "0100 06", Result: listed}, // 4.5
		{Command: "peek_queue", Result: `{"tags":[]}`},
		{Command: "dequeue", Before: enqueue, Request: "0100 07", After: gives("peek_queue", "{}", "[]")},
		{Command: "count_records", Before: addRecord, Request: "0100 00", Result: `{"count":1}`},
		{Command: "get_record", Before: addRecord, Request: "0100 01", Result: `{"index":0,"data":"CAFE"}`},
		{
			Command: "unqueue_record", Args: `{"index":0}`, Before: addRecord,
			Request: "0300 02 0000", After: gives("count_records", "{}", ":0"),
		},
		{Command: "reset_records", Before: addRecord, Request: "0100 35", After: gives("count_records", "{}", ":0")},

		{Command: "start_inventory", Request: "0100 39"},
		{Command: "stop_inventory", Request: "0100 38"},
		{Command: "inventory", Request: "0100 18", Result: listed},
		{
			Command: "read_tag", Args: tag + `,"bank":"tid","offset":2,"length":2}`,
			Request: "1B00 19" + named + "02 00000001 01", Result: `{"data":"1105"}`,
		},
		{
			Command: "write_tag", Args: tag + `,"offset":4,"data":"CAFE"}`,
			Request: "1D00 1A" + named + "03 00000002 01 CAFE", Result: `{"written":2}`,
		},
		{
			Command: "block_write_tag", Args: tag + `,"data":"CAFEF00D"}`,
			Request: "1F00 1D" + named + "03 00000000 02 CAFEF00D", Result: `{"written":4}`,
		},
		{
			Command: "write_epc", Args: tag + `,"epc":"11223344"}`, Request: "1900 1E" + named + "11223344", Result: `{"tag":"11223344"}`,
			After: gives("read_tag", `{"tag":"11223344","bank":"epc","offset":2,"length":6}`, "100011223344"),
		},
		{
			Command: "lock_tag", Args: tag + `,"password":"01020304","epc_lock":"secured","user_lock":"locked_forever"}`,
			Before: write(sim.Reserved, 4, "01020304"), Request: "1A00 1B" + manualCode + "01020304 04 04 02 04 03",
			After: func(r *rig) { r.Refused("write_tag", `{"tag":"`+manualTag+`","data":"00"}`, readers.DeviceError) },
		},
		{
			Command: "kill_tag", Args: tag + `,"password":"01020304"}`, Before: write(sim.Reserved, 0, "01020304"),
			Request: "1500 1C" + manualCode + "01020304", After: gives("inventory", "{}", "[]"),
		},
		{
			Command: "read_qt", Args: tag + `}`, Before: do("write_qt", `{"tag":"`+manualTag+`","control":16384}`),
			Request: "1500 20" + named, Result: `{"control":16384}`,
		},
		{Command: "write_qt", Args: tag + `,"permanent":true,"control":32768}`, Request: "1800 21" + named + "01 8000"},
		{Command: "read_sensor_code", Args: tag + `,"chip":"s2"}`, Request: "1600 22 02" + named, Result: `{"code":210}`},
		{
			Command: "read_on_chip_rssi", Args: tag + `,"chip":"s3","match":"above","threshold":9}`,
			Request: "1800 23 03" + named + "01 09", Result: `{"rssi":17}`,
		},
		{Command: "read_temperature_code", Args: tag + `}`, Request: "1600 24 03" + named, Result: `{"code":2300}`},

		{Command: "load_firmware", Args: `{"offset":0,"data":"QkxVRUJPWA=="}`, Result: `{"size":7}`},
		{
			Command: "upgrade_firmware", Args: fmt.Sprintf(`{"sha256":"%x"}`, sha256.Sum256([]byte("BLUEBOX"))),
			Before: func(r *rig) { load(r, []byte("BLUEBOX")) }, Request: "8300 33 0000 424C5545424F58 FFFF", After: restarts,
		},
	})
}

func TestCommands(t *testing.T) {
	const tag = `{"tag":"` + manualTag + `"`
	subject.Run(t, "finds the PC word of a tag that it has not seen, and again when it changes", func(r *rig) {
		r.Settings.Inventory, r.Settings.Stopped = false, true
		r.Connect()
		write(sim.EPC, 2, "3400")(r)
		r.Device.Field().Add(r.Tag)
		r.Do("write_tag", tag+`,"bank":"epc","offset":2,"data":"3001"}`)
		gives("read_tag", tag+`,"bank":"epc","offset":2,"length":2}`, "3001")(r)
	})
	subject.Run(t, "builds the code when the reader refuses an inventory", func(r *rig) {
		r.Settings.Inventory, r.Settings.Stopped = false, true
		reader(r).Configure(setup{Refuses: []byte{0x18}})
		r.Connect()
		r.Device.Field().Add(r.Tag)
		gives("read_tag", tag+`,"length":2}`, "0000")(r)
	})
	subject.Run(t, "says how much was written", func(r *rig) {
		arrive(r, setup{WritesToDepart: 1})
		if err := r.Refused("write_tag", fmt.Sprintf(`%s,"offset":1,"data":"%0598d"}`, tag, 0), readers.TagNotFound); *err.Written != 127 {
			r.Errorf("wrote %d", *err.Written)
		}
	})
	subject.Run(t, "does not repeat a write whose answer is lost", func(r *rig) {
		arrive(r, setup{})
		reader(r).LoseAnswer(0x1A)
		r.Refused("write_tag", tag+`,"data":"CAFE"}`, readers.Timeout)
		if time.Sleep(10 * time.Second); sent(r, 0x1A) != 1 || !r.Device.Scanning() {
			r.Error("the write was repeated, or inventory was not resumed")
		}
	})
	subject.Run(t, "refuses what the reader cannot do", func(r *rig) {
		arrive(r, setup{NoClock: true})
		r.Refused("get_clock", "{}", readers.Unsupported)
		r.Refused("test_power", `{"channel":11}`, readers.DeviceError)
		r.Refused("set_output", `{"output":3,"on":true}`, readers.BadRequest)
		r.Refused("read_tag", `{"tag":"AA","length":2}`, readers.BadRequest)
		r.Refused("get_page", `{"page":16}`, readers.BadRequest)
		for _, args := range []string{`{"page":136,"data":"00"}`, `{"page":1,"data":"00"}`, `{"page":128,"data":"00"}`, `{"page":192,"data":"41"}`} {
			r.Refused("set_page", args, readers.BadRequest)
		}
		r.Level("block_write_tag", tag+`,"bank":"reserved","data":"00"}`, readers.Destructive)
	})
}

func TestFirmware(t *testing.T) {
	image := bytes.Repeat([]byte("BLUEBOX image"), 5401)
	subject.Run(t, "installs an image that came in pieces", func(r *rig) {
		r.Connect()
		r.Do("upgrade_firmware", load(r, image))
		restarts(r)
		steps := r.Events(event.ReaderProgress)
		if got := bytes.TrimRight(reader(r).Installed(), "\xFF"); !bytes.Equal(got, image) || len(steps) != progressSteps || steps[len(steps)-1].Progress.Done != len(image) {
			r.Errorf("installed %d bytes, in %d steps", len(got), len(steps))
		}
	})
	subject.Run(t, "sends nothing unless the image is whole", func(r *rig) {
		r.Connect()
		changes := r.Device.Changes()
		r.Refused("upgrade_firmware", load(r, nil), readers.BadRequest)
		whole := load(r, image)
		load(r, image[:1000])
		r.Refused("load_firmware", `{"offset":999,"data":"AA=="}`, readers.BadRequest)
		r.Refused("load_firmware", `{"offset":1000,"data":"not base64"}`, readers.BadRequest)
		r.Refused("upgrade_firmware", whole, readers.BadRequest)
		load(r, make([]byte, largestImage-1))
		r.Refused("load_firmware", fmt.Sprintf(`{"offset":%d,"data":"AAA="}`, largestImage-1), readers.BadRequest)
		if r.Device.Changes() != changes {
			r.Error("the reader was told something")
		}
	})
	subject.Run(t, "scans again after an image that the reader rejects", func(r *rig) {
		r.Connect()
		err := r.Refused("upgrade_firmware", load(r, []byte("a photograph")), readers.DeviceError)
		if time.Sleep(2 * time.Second); !strings.Contains(err.Message, "not valid") || !r.Device.Scanning() || r.Ended() {
			r.Errorf("%v; scanning: %t", err, r.Device.Scanning())
		}
	})
}
