//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// client5 is an MQTT 5 client that hears the replies on every topic.
type client5 struct {
	t       *testing.T
	client  *mqtt.Client
	replies chan mqtt.Message
}

func (s *site) dial5() client5 {
	s.t.Helper()
	c := client5{t: s.t, replies: make(chan mqtt.Message, 1000)}
	var err error
	c.client, err = mqtt.Dial(s.t.Context(), mqtt.Options{
		URL: s.broker.URL(), Version: "5", Subscribe: []string{"app/#", "rfid/+/+/reply/#"},
		OnMessage: func(m mqtt.Message) { c.replies <- m },
	})
	must(s.t, err)
	s.t.Cleanup(func() { c.client.Close() })
	return c
}

func (c client5) publish(m mqtt.Message) {
	c.t.Helper()
	must(c.t, c.client.Publish(c.t.Context(), m))
}

func (c client5) ask(m mqtt.Message) mqtt.Message {
	c.t.Helper()
	c.publish(m)
	testenv.Eventually(c.t, "a reply", func() bool { return len(c.replies) > 0 })
	return <-c.replies
}

func TestResponseTopicAndCorrelation(t *testing.T) {
	s := newSite(t, "home_assistant.discovery = true")
	dock := s.onPTY("rfe")
	s.run()
	c := s.dial5()
	for asked, want := range map[string]string{"": "rfid/gw/rfe/reply", "app/answers": "app/answers", "rfid/gw/rfe/reply/me": "rfid/gw/rfe/reply/me"} {
		m := c.ask(mqtt.Message{Topic: s.topic("rfe/cmd/get_info"), ResponseTopic: asked, Correlation: []byte("\x00\xFF" + asked)})
		if m.Topic != want || string(m.Correlation) != "\x00\xFF"+asked || !parse[envelope.Reply](t, m.Payload).OK {
			t.Errorf("asked for %q, and got %q on %s: %s", asked, m.Correlation, m.Topic, m.Payload)
		}
	}
	for _, posing := range []string{
		"rfid/gw/rfe/tags", "rfid/gw/rfe/cmd/reboot", "rfid/gw/status", "rfid/gw/other/reply", "rfid/gw2/rfe/cmd/reboot",
		"rfid/gw/rfe/replyx", "homeassistant/tag/x/config",
	} {
		m := c.ask(mqtt.Message{Topic: s.topic("rfe/cmd/stop_inventory"), ResponseTopic: posing, Correlation: []byte(posing)})
		wantRefusal(t, parse[envelope.Reply](t, m.Payload), readers.BadRequest, "response topic")
		if m.Topic != "rfid/gw/rfe/reply" || string(m.Correlation) != posing {
			t.Errorf("asked for %q, and got %q on %s", posing, m.Correlation, m.Topic)
		}
	}
	s.do("rfe", "get_info", "")
	s.reads(dock) // none of them stopped it
}

func TestBadRequestNamesTheField(t *testing.T) {
	s := newSite(t)
	dock := s.onPTY("rfe")
	s.run()
	before, topic := dock.Changes(), s.topic("rfe/cmd/write_tag")
	for payload, field := range map[string]string{
		`{"args":{"tag":"0A0B","data":"00","ofset":2}}`:     "ofset",
		`{"args":{"tag":"0A0B"}}`:                           "data",
		`{"args":{"tag":"XYZ","data":"00"}}`:                "tag",
		`{"args":{"tag":"0A0B","data":"00","offset":-1}}`:   "offset",
		`{"args":{"tag":"0A0B","data":"00","offset":1.5}}`:  "offset",
		`{"args":{"tag":"0A0B","data":"00","bank":"usr"}}`:  "bank",
		`{"args":{"tag":"0A0B","data":"00"},"expire":"1s"}`: "expire",
		`{"args":{"tag":"0A0B","data":"00"},"expires":"5"}`: "expires",
		`{"id":"` + strings.Repeat("x", 129) + `"}`:         "id",
		`{"args":[]}`: "args",
		`{"args":`:    "payload",
		`tag=0A0B`:    "payload",
	} {
		s.excused[topic+payload] = true
		later := s.now()
		s.client.Publish(topic, payload, false)
		if reply := later.reply(""); reply.OK || reply.Error.Code != readers.BadRequest || !strings.HasPrefix(reply.Error.Message, field+":") {
			t.Errorf("%s got %s, want bad_request for %s", payload, envelope.JSON(reply), field)
		}
	}
	if s.do("rfe", "get_info", ""); dock.Changes() != before {
		t.Error("a bad request reached the reader")
	}
}

func TestEachCommandHasOneReplyAndOneAuditLine(t *testing.T) {
	s := newSite(t)
	dock, pen := s.onPTY("rfe"), s.onPTY("idblue")
	id := idOf(dock.show())
	pen.port.Unplug()
	s.start()
	s.event("rfe", event.ReaderOnline, "")

	var want []logLine
	for _, c := range []struct{ reader, command, args, outcome, tag string }{
		{"rfe", "read_tag", `"tag":"` + id + `","length":2`, "ok", id},
		{"rfe", "read_tag", `"tag":"0b:ad","length":2`, "tag_not_found", "0BAD"},
		{"rfe", "read_tag", ``, "bad_request", ""},
		{"rfe", "factory_reset", ``, "forbidden", ""},
		{"rfe", "made_up", ``, "unknown_command", ""},
		{"rfe", "get_clock", ``, "unsupported", ""},
		{"made_up", "beep", ``, "unknown_reader", ""},
		{"idblue", "kill_tag", ``, "unsupported", ""},
		{"idblue", "factory_reset", ``, "forbidden", ""},
		{"idblue", "stop_inventory", ``, "offline", ""},
	} {
		reply := s.ask(c.reader, c.command, c.args)
		if c.outcome != "ok" || !reply.OK {
			wantRefusal(t, reply, readers.Code(c.outcome))
		}
		want = append(want, logLine{Msg: "command", Reader: c.reader, Command: c.command, ID: reply.ID, Outcome: c.outcome, Tag: c.tag})
	}
	s.metricIs(len(want), "rfid_commands_total")
	s.metricIs(1, "rfid_commands_total", "reader=rfe", "command=read_tag", "outcome=ok")
	s.metricIs(2, "rfid_command_duration_seconds_count", "reader=rfe", "command=read_tag")
	if _, page := s.get("/metrics"); strings.Contains(page, "made_up") {
		t.Error("a name from a message became a label")
	}

	must(t, pen.port.Plug())
	s.event("idblue", event.ReaderOnline, "")
	s.reads(pen) // the stop was not kept for it
	s.agent.stop()
	s.status("", envelope.Offline)
	if got := s.agent.logged("command"); !slices.Equal(got, want) || len(s.replies("")) != len(want) {
		t.Errorf("%d replies, and the audit lines\n%v, want\n%v", len(s.replies("")), got, want)
	}
}

func TestLevelsAreEnforcedBeforeAnyByte(t *testing.T) {
	const ultralight, lri64 = "04A1B2C3D4E5F6", "E002140012345678"
	s := newSite(t)
	all := s.attachEach(protocolsWith("write_tag"), "inventory = false", "sync_clock = false")
	s.run()
	dock := all["rfe"]
	write := func(id, more string) string { return `"tag":"` + id + `","data":"C0FFEE42"` + more }

	// refused sends a command to a reader that hears it, so that any byte would show.
	refused := func(r *reader, command, args, level string) {
		t.Helper()
		s.do(r.name, "get_info", "")
		changes, heard := r.Changes(), len(r.received.String())
		wantRefusal(t, s.ask(r.name, command, args), readers.Forbidden, "readers."+r.name+".allow", "commands.allow", `"`+level+`"`)
		s.do(r.name, "get_info", "")
		if sent := r.received.String()[heard:]; r.Changes() != changes || strings.Contains(sent, "\xC0\xFF\xEE") {
			t.Errorf("%s %s %s reached the reader: %q", r.name, command, args, sent)
		}
	}
	for _, r := range s.readers {
		if protocolOf(r.protocol).Handheld {
			refused(r, "write_tag", write(lri64, `,"offset":10`), "destructive")
			continue
		}
		refused(r, "write_tag", write(uhfID, `,"bank":"reserved"`), "destructive")
		refused(r, "read_tag", `"tag":"`+uhfID+`","bank":"reserved","length":8`, "destructive")
		refused(r, "kill_tag", `"tag":"`+uhfID+`","password":"C0FFEE42"`, "destructive")
	}
	refused(all["baracoda"], "write_tag", write(ultralight, `,"offset":12`), "destructive")
	all["baracoda"].Field().Add(sim.NewHF(testenv.Bytes(ultralight), 64))
	s.do("baracoda", "write_tag", write(ultralight, `,"offset":16`))

	// Each level lets its own commands through, and none of the next.
	tag := dock.show()
	ladder := []struct{ level, command, args string }{
		{"read", "read_tag", `"tag":"` + idOf(tag) + `","length":2`},
		{"control", "stop_inventory", ""},
		{"write", "write_tag", write(idOf(tag), "")},
		{"destructive", "write_tag", write(idOf(tag), `,"bank":"reserved"`)},
	}
	s.keys = []string{`commands.allow = "none"`}
	s.reload()
	for _, step := range ladder {
		heard := dock.received.String()
		wantRefusal(t, s.ask("rfe", step.command, step.args), readers.Forbidden, `"`+step.level+`"`)
		dock.keys = append(dock.keys[:2:2], fmt.Sprintf("allow = %q", step.level))
		s.reload()
		if sent := dock.received.String()[len(heard):]; strings.Contains(sent, rfeFrame(0x50)) {
			t.Errorf("%s reached the reader: %q", step.command, sent)
		}
		s.do("rfe", step.command, step.args)
	}
	if got := tag.Memory(sim.Reserved); !bytes.HasPrefix(got, testenv.Bytes("C0FFEE42")) {
		t.Errorf("the reserved bank is %X", got)
	}
	wantRefusal(t, s.ask("bluebox", "get_info", ""), readers.Forbidden, `"read"`)
}

func TestPasswordsAppearNowhere(t *testing.T) {
	const password, key, pin = "5EC2E7A1", "5EC2E7A1B2C3", "sesame77"
	s := newSite(t, `commands.allow = "destructive"`, `log.level = "debug"`)
	s.attachEach(activeProtocols, "inventory = false")
	traceFile := filepath.Join(s.dir, "trace")
	s.run("--trace", traceFile)
	for _, r := range s.readers {
		if !r.can("kill_tag") {
			continue
		}
		tag := r.show()
		target := `"tag":"` + idOf(tag) + `",`
		s.do(r.name, "write_tag", target+`"bank":"reserved","data":"`+password+password+`"`)
		s.do(r.name, "write_tag", target+`"data":"FACE","password":"`+password+`"`)
		s.do(r.name, "write_tag", target+`"data":"B0A7"`)
		wantRefusal(t, s.ask(r.name, "read_tag", `"tag":"0BAD","length":2,"password":"`+password+`"`), readers.TagNotFound)
		for _, mistake := range []string{`"password":"` + password + `Z"`, `"password":"` + key + `"`, `"pasword":"` + password + `"`, `"password":["` + password + `"]`} {
			wantRefusal(t, s.ask(r.name, "kill_tag", target+mistake), readers.BadRequest)
		}
		if s.do(r.name, "kill_tag", target+`"password":"`+password+`"`); !tag.Killed() {
			t.Errorf("%s did not pass the password on", r.name)
		}
	}
	s.do("baracoda", "load_mifare_key", `"set":"a","slot":4,"key":"`+key+`"`)
	s.ask("idblue", "set_bluetooth_pin", `"pin":"`+pin+`"`)
	s.do("baracoda", "set_bluetooth_pin", `"pin":"`+pin+`"`)
	s.ask("baracoda", "get_bluetooth_pin", "")

	places := map[string]string{}
	_, places["the metrics"] = s.get("/metrics")
	_, places["the status page"] = s.get("/overview.json")
	s.agent.stop()
	s.status("", envelope.Offline)
	places["the log"] = s.agent.stderr.String()
	for _, m := range s.all() {
		if !strings.Contains(m.Topic, "/cmd/") {
			places[m.Topic] += string(m.Payload)
		}
	}
	for text := range strings.Lines(string(orPanic(os.ReadFile(traceFile)))) {
		line, err := trace.Parse(text)
		must(t, err)
		if line.CAN && byte(line.ID>>16) == 0xEB { // a part of a long message, after its number
			line.Data = line.Data[1:]
		}
		places[fmt.Sprint("the trace of ", line.Source, line.Direction)] += fmt.Sprintf("%X", line.Data)
	}
	wantText(t, places["the trace of rfe>"], "B0A7") // what is no secret is there
	for place, text := range places {
		for _, secret := range []string{password, pin, fmt.Sprintf("%X", password), fmt.Sprintf("%X", pin)} {
			if strings.Contains(strings.ToUpper(text), strings.ToUpper(secret)) {
				t.Errorf("%s is in %s", secret, place)
			}
		}
	}
}

func TestStopInventoryLastsAcrossReconnectAndReload(t *testing.T) {
	s := newSite(t)
	s.attachEach(protocolsWith("stop_inventory"))
	s.run()
	stayStopped := func(disturb func()) {
		t.Helper()
		later := s.now()
		disturb()
		for _, r := range s.readers {
			later.event(r.name, event.ReaderOnline, "")
			s.do(r.name, "get_info", "")
			if status := later.status(r.name, envelope.Online); status.Inventory || r.Scanning() {
				t.Errorf("%s scans: %t, and says so: %t", r.name, r.Scanning(), status.Inventory)
			}
		}
	}
	for _, r := range s.readers {
		s.do(r.name, "stop_inventory", "")
	}
	stayStopped(func() {
		for _, r := range s.readers {
			r.port.Unplug()
			r.Restart() // a BLUEBOX starts with its RF on
			s.event(r.name, event.ReaderOffline, "")
			must(t, r.port.Plug())
		}
	})
	stayStopped(func() {
		for _, r := range s.readers {
			r.keys = []string{`labels = { shift = "late" }`}
		}
		s.reload()
	})
	for _, r := range s.readers {
		s.do(r.name, "start_inventory", "")
		s.reads(r)
	}
}
