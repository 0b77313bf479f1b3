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
	r.Configure(`{}`)
	r.Connect()
	if err := r.Stop(); err != nil {
		r.Fatal(err)
	}
	return r.Sent()
}

// meant returns the messages of wholeLife, in Wireshark's words. Its ROSpecs are numbered from 9630.
func meant() []string {
	const (
		config    = "type=2 antenna_id=0 req_conf=%d gpi_port=0 gpo_port=0"
		set       = "type=3 rest_fact=0 "
		impinj    = "vendor_id=25882 impinj_param_type="
		dual      = " " + impinj + "23 impinj_search_mode=2"
		session   = "session=%d tag_population=32 tag_transit_time=0"
		filter    = "trunc=1 mb=1 pointer=32 length_bits=%d tag_mask=%s unaware_filter_action=0 "
		both      = "antenna_count=2 antenna=1 antenna=2"
		at20      = "hop_table_id=3 channel_idx=1 transmit_power=21 "
		at12      = "hop_table_id=3 channel_idx=1 transmit_power=6 "
		password  = "access_pass=2899203330 " // ACCE5502
		addROSpec = "type=20 rospec_id=%d priority=0 cur_state=0 rospec_start_trig_type=%d rospec_stop_trig_type=%d duration_trig=%d " +
			"%s aispec_stop_trig_type=0 duration_trig=0 inventory_spec_id=1 protocol_id=1 " +
			"antenna_id=1 %sinventory_state_aware=0 %[8]s antenna_id=2 %[7]sinventory_state_aware=0 %[8]s " +
			"ro_report_trig=2 n_2=1 enable_rospec_id=1 enable_spec_idx=0 enable_inv_spec_id=0 enable_antenna_id=1 enable_channel_idx=1 " +
			"enable_peak_rssi=1 enable_first_seen=0 enable_last_seen=1 enable_seen_count=1 enable_accessspec_id=0 " +
			"enable_crc=0 enable_pc=1 enable_xpc=0 " + impinj + "50 " + impinj + "53 impinj_peak_rssi_mode=1"
		addAccess = "type=40 accessspec_id=%[1]d antenna_id=0 protocol_id=1 access_cur_state=0 rospec_id=%[1]d " +
			"access_stop_trig_type=%[2]d operation_count=%[2]d mb=1 match=1 pointer=16 length_bits=%[3]d tag_mask=%[4]s " +
			"length_bits=%[3]d tag_data=%[5]s opspec_id=%[6]d %[7]s access_report_trig=%[2]d"
	)
	f := fmt.Sprintf
	lines := []string{
		"type=1 req_cap=0", "type=1023 vendor=25882 impinj.type=21 rfu=00000000",
		f(config, 0), f(config, 1), f(config, 7), f(config, 9), f(config, 7) + " " + impinj + "21 impinj_req_data=2004",
		"type=14", "type=26", "type=44", "type=60", "type=64", "type=72", "type=21 rospec=0", "type=41 accessspec=0",
		set + "event_type=2 notif_state=1 event_type=4 notif_state=1 event_type=8 notif_state=1 " +
			"event_type=1 notif_state=1 event_type=3 notif_state=1",
		set + f("gpi_port=1 %s gpi_port=2 %[1]s gpi_port=3 %[1]s gpi_port=4 %[1]s", "gpi_config=1 gpi_state=0"),
		set + "gpo_port=3 gpo_data=1", set + "hold_events_and_reports=1", set + "keepalive_trig_type=1 time_iterval=2000",
		set + "keepalive_trig_type=0 time_iterval=0 hold_events_and_reports=0", "type=3 rest_fact=1",
		f(addROSpec, 9630, 1, 0, 0, "antenna_count=1 antenna=0", "", "", f(session, 0)+dual),
		f(addROSpec, 9630, 1, 0, 0, both, at20, at12, f(session, 2)+dual),
		f(addROSpec, 9631, 0, 1, 500, both, at20, at12, f(session, 0)), "type=22 rospec=9631",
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
		{first, "access_pass=0 mb=1 word_pointer=1 word_count=1"},
		{first, "access_pass=0 mb=1 word_pointer=1 length_words=3 write_data=100011112222"},
		{"100011112222", "kill_pass=3735879681"}, // DEAD0001
	} {
		id, epc := 9632+i, c.pcAndEPC[4:]
		lines = append(lines, f("type=22 rospec=%d", id), f("type=24 rospec=%d", id), f("type=42 accessspec=%d", id),
			f(addROSpec, id, 0, 1, 1000, both, at20, at12, f(filter, 4*len(epc), epc)+f(session, 0)),
			f(addAccess, id, 1, 4*len(c.pcAndEPC), "f800"+strings.Repeat("f", len(epc)), c.pcAndEPC, id|0x8000, c.operation))
	}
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
