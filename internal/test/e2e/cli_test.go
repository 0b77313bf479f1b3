//go:build linux

package e2e

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	dir := t.TempDir()
	head := fmt.Sprintf("agent.data_dir = %q\nmqtt.url = 'mqtt://%s'\nhttp.listen = '%[2]s'\n[readers.dock]\naddress = '%[1]s/absent'\n", dir, taken.Addr())
	good, bad := brokertest.File(t, head+"protocol = 'RFE'\n"), brokertest.File(t, head+"protocol = 'rfe'\nbuad = 9600\ndedupe = 5\n")
	problems := []string{bad + ":7", "baud", bad + ":8", "dedupe"}
	for _, c := range []struct {
		args   []string
		status int
		says   []string
	}{
		{[]string{"version"}, 0, []string{"rfid-agent "}},
		{[]string{"commands", "rfe"}, 0, []string{"read_tag"}},
		{[]string{"check", "-c", good}, 0, []string{"dock"}},
		{[]string{"run", "-c", good}, 1, []string{"http.listen"}},
		{[]string{"probe", dir + "/absent"}, 1, []string{dir + "/absent"}},
		{[]string{"check", "-c", bad}, 2, problems},
		{[]string{"run", "-c", bad}, 2, problems},
		{[]string{"run", "-c", dir + "/absent"}, 2, []string{dir + "/absent"}},
		{[]string{"run", "-c", good, "--bogus"}, 2, []string{"--bogus"}},
		{[]string{"bogus"}, 2, []string{"bogus"}},
		{[]string{"simulate", "bogus"}, 2, everyProtocol},
		{[]string{"send", "-c", good, "dock", "beep", "loudly"}, 2, []string{"key=value"}},
	} {
		p := start(t, c.args...).exits(c.status)
		if c.status == 0 {
			wantText(t, p.stdout.String(), c.says...)
		} else {
			wantText(t, p.stderr.String(), c.says...)
		}
	}
}

var demoReaders = map[string]string{"dock": uhfID, "gate": uhfID, "pen": hfID, "scanner": hfID}

func startDemo(t *testing.T, flags ...string) *process {
	t.Helper()
	return start(t, append([]string{"demo", "--mqtt-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"}, flags...)...)
}

func TestDemoShowsFourProtocolsAndEnds(t *testing.T) {
	t.Parallel()
	var shown string
	for _, duration := range []time.Duration{4 * time.Second, testenv.Patience / 2} { // the second is for a slow machine
		p := startDemo(t, "--duration", duration.String()).exits(0)
		if left, _ := os.ReadDir(p.cmd.Dir); len(left) > 0 {
			t.Errorf("the demo left %v behind", left)
		}
		shown = strings.Join(strings.Fields(p.stdout.String()), " ")
		missing := 0
		for name, id := range demoReaders {
			if !strings.Contains(shown, "demo/"+name+" tag.read "+id) {
				missing++
			}
		}
		if missing == 0 {
			return
		}
	}
	t.Errorf("not every reader's tag is in: %s", shown)
}

// onlineDemo starts a demo, and returns its broker's address.
func onlineDemo(t *testing.T) (feed, string) {
	t.Helper()
	address := startDemo(t).prints(`--url mqtt://(\S+)\n`)[1]
	f := subscribe(t, address, "demo")
	for name := range demoReaders {
		f.status(name, envelope.Online)
	}
	return f, address
}

func TestSendWritesAndReadsEachReaderOfTheDemo(t *testing.T) {
	t.Parallel()
	_, address := onlineDemo(t)
	send := func(args ...string) *process {
		return start(t, append([]string{"send", "--url", "mqtt://" + address}, args...)...)
	}
	for name, id := range demoReaders {
		data := fmt.Sprintf("%X", name[:3]) // its own, since the readers share their tags
		wantText(t, send(name, "write_tag", "tag="+id, "offset=1", "data="+data).exits(0).stdout.String(), `"written":3`)
		wantText(t, send(name, "read_tag", "tag="+strings.ToLower(id), "length=5").exits(0).stdout.String(), `"data":"00`+data+`00"`)
	}
	wantText(t, send("dock", "read_tag", "tag=0BAD", "length=2").exits(1).stdout.String(), `"code":"tag_not_found"`)
}

func TestMosquittoClientsCommandTheDemo(t *testing.T) {
	t.Parallel()
	pub, rr := testenv.Program(t, "mosquitto_pub"), testenv.Program(t, "mosquitto_rr")
	f, address := onlineDemo(t)
	host, port, _ := net.SplitHostPort(address)
	run := func(program string, args ...string) string {
		return launch(t, nil, program, append([]string{"-h", host, "-p", port}, args...)...).exits(0).stdout.String()
	}
	run(pub, "-q", "1", "-t", "rfid/demo/pen/cmd/beep", "-n")
	if reply := f.reply(""); !reply.OK || reply.Command != "beep" {
		t.Errorf("got %s", envelope.JSON(reply))
	}
	for name, id := range demoReaders {
		topic, data := "rfid/demo/"+name, fmt.Sprintf("%X", name[:2])
		run(pub, "-q", "1", "-t", topic+"/cmd/write_tag", "-m", fmt.Sprintf(`{"id":%q,"args":{"tag":%q,"data":%q}}`, name, id, data))
		f.reply(name)
		got := run(rr, "-t", topic+"/cmd/read_tag", "-e", topic+"/reply/me", "-m", fmt.Sprintf(`{"id":"42","args":{"tag":%q,"length":2}}`, id))
		wantText(t, got, `{"id":"42","command":"read_tag","ok":true,"result":{"data":"`+data+`"}}`)
	}
}

func TestSimulatePrintsATableThatWorks(t *testing.T) {
	s := newSite(t)
	simulators := map[string]*process{}
	for i, protocol := range everyProtocol {
		p := start(t, []string{"simulate", protocol, "--listen", "127.0.0.1:0"}[:2+i%2*2]...) // every other one on a pty
		simulators[protocol], s.keys = p, append(s.keys, p.prints(`(?s).*address = .*\n`)[0])
	}
	s.start()
	for _, protocol := range everyProtocol {
		s.event(protocol, event.TagRead, residentID(protocol))
	}
	later := s.now()
	fmt.Fprintln(simulators["rfe"].stdin, "unplug")
	later.event("rfe", event.ReaderOffline, "")
	fmt.Fprintln(simulators["rfe"].stdin, "plug")
	later.event("rfe", event.ReaderOnline, "")
	for _, p := range simulators {
		p.stop()
	}
}
