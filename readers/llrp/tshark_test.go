package llrp

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// dissected is a packet or a field, as Wireshark understands it.
type dissected struct {
	Name   string      `xml:"name,attr"`
	Show   string      `xml:"show,attr"`
	Fields []dissected `xml:",any"`
}

// words lists LLRP's fields as name=value, without the lengths, the id and the parameters' types.
func (d dissected) words() (words []string) {
	name, ours := strings.CutPrefix(d.Name, "llrp.")
	name = strings.TrimPrefix(name, "param.")
	switch {
	case strings.HasPrefix(d.Name, "_ws."):
		return []string{"MALFORMED"}
	case ours && !slices.Contains([]string{"length", "id", "param", "tlv_len", "tlv_type"}, name):
		words = append(words, name+"="+strings.ReplaceAll(d.Show, ":", ""))
	}
	for _, f := range d.Fields {
		words = append(words, f.words()...)
	}
	return words
}

// dissect returns a line for each message.
func dissect(t *testing.T, messages [][]byte) (lines []string) {
	var data bytes.Buffer
	for _, m := range messages {
		fmt.Fprintf(&data, "0000 % X\n", m)
	}
	for _, args := range [][]string{{"text2pcap", "-q", "-T", "40000,5084", "-", "-"}, {"tshark", "-n", "-r", "-", "-T", "pdml"}} {
		cmd := exec.Command(testenv.Program(t, args[0]), args[1:]...)
		cmd.Stdin = &data
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v", args[0], err)
		}
		data = *bytes.NewBuffer(out)
	}
	var capture dissected
	if err := xml.Unmarshal(data.Bytes(), &capture); err != nil {
		t.Fatal(err)
	}
	for _, packet := range capture.Fields {
		lines = append(lines, strings.Join(packet.words(), " "))
	}
	return lines
}

// wholeLife makes the driver send every kind of message that it has.
func wholeLife(r *rig) [][]byte {
	const tag = `{"tag":"` + firstTag + `",`
	setPasswords(r)
	reader(r).SetQuirks(llrpsim.Quirks{HopTable: 3})
	r.Settings.Refresh = time.Second
	reader(r).LeaveROSpec()
	r.Configure(`{"power_dbm":20,"antenna_power_dbm":{"2":12.5},"use_antennas":[1,2],"session":2,"read_tid":true}`)
	r.Device.Field().Add(r.Tag)
	r.Connect()
	time.Sleep(checkInterval + time.Second)
	for _, command := range [][2]string{
		{"stop_inventory", `{}`}, {"get_info", `{}`}, {"get_capabilities", `{}`}, {"get_config", `{}`}, {"get_inputs", `{}`},
		{"set_output", `{"output":3,"on":true}`}, {"inventory", `{}`}, {"raw", `{"data":"001A"}`},
		{"read_tag", tag + `"bank":"tid","offset":2,"length":6}`},
		{"write_tag", tag + `"offset":10,"data":"CAFEF00D","password":"ACCE5502"}`},
		{"lock_tag", tag + `"password":"ACCE5502","kill_lock":"open_forever",` +
			`"epc_lock":"open","tid_lock":"locked_forever","user_lock":"secured"}`},
		{"write_epc", tag + `"epc":"11112222"}`}, {"kill_tag", `{"tag":"11112222","password":"DEAD0001"}`},
		{"factory_reset", `{}`},
	} {
		r.Do(command[0], command[1])
	}
	r.Until("the reset to end the connection", r.Ended)
	reader(r).SetQuirks(llrpsim.Quirks{FixedChannels: true})
	r.Configure(`{"use_antennas":[1],"reader_mode":3,"tag_population":500,"search_mode":"tag_focus","channels_khz":[867500,865700],` +
		`"sensitivity_db":12,"epc_prefixes":["307","E2"],"fast_id":true,"user_words":4,"user_first_word":3,"phase":true,"doppler":true}`)
	r.Connect()
	r.Do("stop_inventory", `{}`)
	r.Device.Field().Add(subject.NewTag(1))
	r.Do("read_tag", `{"tag":"`+firstTag[:22]+`01","tid":"E28011","length":2}`)
	if err := r.Stop(); err != nil {
		r.Fatal(err)
	}
	return r.Sent()
}

// meant returns the messages of wholeLife, in Wireshark's words. Its ROSpecs are numbered from 9630.
func meant() []string {
	const (
		config  = "type=2 antenna_id=0 req_conf=%d gpi_port=0 gpo_port=0"
		set     = "type=3 rest_fact=0 "
		impinj  = "vendor_id=25882 impinj_param_type="
		dual    = " " + impinj + "23 impinj_search_mode=2"
		session = "session=%d tag_population=32 tag_transit_time=0"
		filter  = "trunc=0 mb=1 pointer=32 length_bits=%d tag_mask=%s unaware_filter_action=0 "
		both    = "antenna_count=2 antenna=1 antenna=2"
		onBoth  = "antenna_id=1 hop_table_id=3 channel_idx=1 transmit_power=21 inventory_state_aware=0 %s " +
			"antenna_id=2 hop_table_id=3 channel_idx=1 transmit_power=6 inventory_state_aware=0 %[1]s"
		inputs = set + "gpi_port=1 gpi_config=%d gpi_state=0 gpi_port=2 gpi_config=%[1]d gpi_state=0 " +
			"gpi_port=3 gpi_config=%[1]d gpi_state=0 gpi_port=4 gpi_config=%[1]d gpi_state=0"
		events = set + "event_type=2 notif_state=%d event_type=4 notif_state=1 event_type=8 notif_state=1 " +
			"event_type=1 notif_state=%[1]d event_type=3 notif_state=%[1]d"
		monitor   = set + impinj + "38 impinj_link_monitor_mode=%d link_down_thresh=%d"
		password  = "access_pass=2899203330 " // ACCE5502
		addROSpec = "type=20 rospec_id=%d priority=0 cur_state=0 rospec_start_trig_type=%d rospec_stop_trig_type=%d duration_trig=%d " +
			"%s aispec_stop_trig_type=0 duration_trig=0 inventory_spec_id=1 protocol_id=1 %s " +
			"ro_report_trig=2 n_2=1 enable_rospec_id=1 enable_spec_idx=0 enable_inv_spec_id=0 enable_antenna_id=1 enable_channel_idx=1 " +
			"enable_peak_rssi=1 enable_first_seen=1 enable_last_seen=1 enable_seen_count=1 enable_accessspec_id=0 " +
			"enable_crc=0 enable_pc=1 enable_xpc=0 " + impinj + "50 %s"
		rssi      = impinj + "53 impinj_peak_rssi_mode=1"
		addAccess = "type=40 accessspec_id=%[1]d antenna_id=0 protocol_id=1 access_cur_state=0 rospec_id=%[1]d " +
			"access_stop_trig_type=%[2]d operation_count=%[2]d mb=1 match=1 pointer=16 length_bits=%[3]d tag_mask=%[4]s " +
			"length_bits=%[3]d tag_data=%[5]s opspec_id=%[6]d %[7]s access_report_trig=%[2]d"
	)
	f := fmt.Sprintf
	lines := []string{
		"type=1 req_cap=0", "type=1023 vendor=25882 impinj.type=21 rfu=00000000",
		f(config, 7) + " " + impinj + "21 impinj_req_data=2004", f(config, 7) + " " + impinj + "21 impinj_req_data=2005",
		"type=14", "type=26", "type=44", "type=60", "type=64", "type=72", "type=21 rospec=0", "type=41 accessspec=0",
		f(events, 0), f(events, 1), f(inputs, 0), f(inputs, 1), f(monitor, 0, 0), f(monitor, 1, 3),
		set + "gpo_port=3 gpo_data=1", set + "hold_events_and_reports=0", set + "hold_events_and_reports=1",
		set + "keepalive_trig_type=1 time_iterval=2000", set + "keepalive_trig_type=0 time_iterval=0", "type=3 rest_fact=1",
		f(addROSpec, 9630, 1, 0, 0, both, f(onBoth, f(session, 2)+dual), rssi),
		f(addROSpec, 9631, 0, 1, 500, both, f(onBoth, f(session, 0)), rssi), "type=22 rospec=9631",
	}
	for _, part := range []int{0, 1, 3, 7, 8, 9, 10, 11} {
		lines = append(lines, f(config, part))
	}
	for _, id := range []int{9630, 9631} {
		lines = append(lines, f("type=24 rospec=%d", id), f("type=42 accessspec=%d", id),
			f(addAccess, id, 0, 0, "", "", tidOpSpec, "access_pass=0 mb=2 word_pointer=0 word_count=6"))
	}
	first := "3000" + strings.ToLower(firstTag)
	for i, c := range []struct{ pcAndEPC, operation string }{
		{first, "access_pass=0 mb=2 word_pointer=1 word_count=3"},
		{first, password + "mb=3 word_pointer=5 length_words=2 write_data=cafef00d"},
		{first, password + "privilege=2 data_field=0 privilege=3 data_field=2 privilege=1 data_field=3 privilege=0 data_field=4"},
		{first, "access_pass=0 mb=1 word_pointer=1 word_count=3"},
		{first, "access_pass=0 mb=1 word_pointer=1 length_words=3 write_data=100011112222"},
		{"100011112222", "access_pass=0 mb=1 word_pointer=2 word_count=2"},
		{"100011112222", "kill_pass=3735879681"}, // DEAD0001
	} {
		id, epc := 9632+i, c.pcAndEPC[4:]
		lines = append(lines, f("type=22 rospec=%d", id), f("type=24 rospec=%d", id), f("type=42 accessspec=%d", id),
			f(addROSpec, id, 0, 1, 1000, both, f(onBoth, f(filter, 4*len(epc), epc)+f(session, 0)), rssi),
			f(addAccess, id, 1, 4*len(c.pcAndEPC), "f800"+strings.Repeat("f", len(epc)), c.pcAndEPC, id|0x8000, c.operation))
	}
	const ( // with the radio keys
		one   = "antenna_count=1 antenna=1"
		radio = "antenna_id=1 receiver_sense=4 hop_table_id=0 channel_idx=4 transmit_power=41 inventory_state_aware=0 %s " +
			"mode_idx=3 tari=0 session=%d tag_population=500 tag_transit_time=0 %s" +
			impinj + "26 impinj_fix_freq_mode=2 rfu=0000 num_channels=2 channel=4 channel=1"
		prefixes = "trunc=0 mb=1 pointer=32 length_bits=12 tag_mask=3070 unaware_filter_action=0 " +
			"trunc=0 mb=1 pointer=32 length_bits=8 tag_mask=e2 unaware_filter_action=1"
		content = impinj + "51 impinj_serialized_tid_mode=1 " + impinj + "52 impinj_rf_phase_mode=1 " + rssi + " " +
			impinj + "67 impinj_rf_doppler_mode=1"
	)
	lines = append(lines, "type=24 rospec=9639", "type=42 accessspec=9639", "type=24 rospec=9640", "type=42 accessspec=9640",
		f(addROSpec, 9639, 1, 0, 0, one, f(radio, prefixes, 1, impinj+"23 impinj_search_mode=3 "), content),
		f(addAccess, 9639, 0, 0, "", "", userOpSpec, "access_pass=0 mb=3 word_pointer=3 word_count=4"),
		f(addROSpec, 9640, 0, 1, 1000, one, f(radio, "trunc=0 mb=2 pointer=0 length_bits=24 tag_mask=e28011 unaware_filter_action=0", 0, ""), rssi),
		f(addAccess, 9640, 1, 112, "f800"+strings.Repeat("f", 24),
			first[:26]+"01 mb=2 match=1 pointer=0 length_bits=24 tag_mask=ffffff length_bits=24 tag_data=e28011",
			9640|0x8000, "access_pass=0 mb=3 word_pointer=0 word_count=1"), "type=22 rospec=9640")
	for i := range lines {
		lines[i] = "version=1 " + lines[i]
	}
	return lines
}

func TestWiresharkReadsWhatWeMean(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	var sent [][]byte
	subject.Run(t, "a whole life", func(r *rig) { sent = wholeLife(r) })
	got, want := dissect(t, sent), meant()
	if len(got) != len(sent) {
		t.Fatalf("%d messages were sent, and %d dissected", len(sent), len(got))
	}
	for i, line := range got {
		if !slices.Contains(want, line) {
			t.Errorf("%X was not meant to say\n%s", sent[i], line)
		}
	}
	for _, line := range want {
		if !slices.Contains(got, line) {
			t.Errorf("no message says\n%s", line)
		}
	}
	if cut := dissect(t, [][]byte{encode(addROSpec, 1, param(pROSpec, uint16(1)))}); !strings.Contains(cut[0], "MALFORMED") {
		t.Errorf("a malformed message would go unnoticed: %s", cut[0])
	}
}
