//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestProbeTraceAndDecode(t *testing.T) {
	t.Parallel()
	for _, protocol := range activeProtocols {
		t.Run(protocol, func(t *testing.T) {
			s := newSite(t)
			r := s.attach(protocol)
			s.readers = nil // its table comes from the probe
			memory, stores := r.Device.(scanMemory)
			if stores {
				memory.Store(testenv.Bytes(r.newID()))
			}
			table := start(t, "probe", r.address).exits(0).stdout.String()
			wantText(t, table, fmt.Sprintf("protocol = %q", protocol), fmt.Sprintf("address = %q", r.address))
			if r.Changes() != 0 || stores && len(memory.Released()) > 0 {
				t.Errorf("the probe made %d changes", r.Changes())
			}

			s.keys = []string{table}
			traceFile := filepath.Join(s.dir, "trace")
			s.start("--trace", traceFile)
			s.event(protocol, event.ReaderOnline, "")
			id := s.reads(r).Tag.ID.String()
			s.agent.stop()
			identify := "get_info"
			if protocol == "llrp" { // whose messages have names of their own
				identify = "GET_READER_CAPABILITIES"
			}
			wantText(t, start(t, "decode", protocol, traceFile).exits(0).stdout.String(), " > ", " < ", identify, id)
		})
	}
}

func TestReloadChangesOnlyWhatChanged(t *testing.T) {
	s := newSite(t)
	kept, changed, removed := s.onTCP("rfe"), s.onPTY("bluebox"), s.onPTY("baracoda")
	s.run()
	resident := idOf(kept.show())
	s.event("rfe", event.TagArrived, resident)

	later := s.now()
	s.readers, changed.keys = s.readers[:2], []string{`labels = { door = "7" }`}
	added := s.onPTY("idblue")
	s.reload()
	later.event("idblue", event.ReaderOnline, "")
	later.event("bluebox", event.ReaderOnline, "")
	s.reads(added)
	if e := s.reads(changed); e.Labels["door"] != "7" {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
	for topic := range s.stored() {
		if strings.Contains(topic, "baracoda") {
			t.Errorf("%s is still retained", topic)
		}
	}
	if _, page := s.get("/metrics"); removed.Scanning() || strings.Contains(page, `reader="baracoda"`) {
		t.Errorf("the removed reader scans (%t), or still has metrics", removed.Scanning())
	}
	if warned := s.agent.logged("these keys need a restart"); warned != nil {
		t.Errorf("got %+v", warned)
	}

	s.keys = []string{`mqtt.prefix = "moved"`, `spool.max_size = "1GiB"`}
	s.reload()
	wantText(t, s.agent.logs("these keys need a restart").Keys, "mqtt.prefix", "spool.max_size")
	s.reads(kept)
	later.none("rfe", event.ReaderOffline, "")
	later.none("rfe", event.TagArrived, resident)
}

func TestReloadOfABadFileChangesNothing(t *testing.T) {
	const refused = "reload refused, and nothing changed"
	s := newSite(t)
	dock, scanner := s.onPTY("rfe"), s.onPTY("baracoda")
	s.run()
	s.readers, dock.keys = s.readers[:1], []string{`labels = { door = "7" }`, "buad = 9600"}
	path := s.config()
	s.agent.signal(syscall.SIGHUP)
	wantText(t, s.agent.logs(refused).Problem, path+":10", "buad", "baud")
	must(t, os.Remove(path))
	s.agent.signal(syscall.SIGHUP)
	s.agent.await("the second refusal", func() bool { return len(s.agent.logged(refused)) == 2 })

	s.reads(scanner)
	if e := s.reads(dock); e.Labels != nil {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
	s.none("", event.ReaderOffline, "")
}

func TestHealthAndReadiness(t *testing.T) {
	s := newSite(t)
	dock := s.onPTY("rfe")
	dock.port.Unplug()
	s.broker.Stop()
	s.start()
	readiness := func(wantStatus, wantLines int, parts ...string) {
		t.Helper()
		s.agent.await(fmt.Sprint("/readyz to say ", parts), func() bool {
			status, body := s.get("/readyz")
			lacks := func(part string) bool { return !strings.Contains(body, part) }
			return status == wantStatus && strings.Count(body, "\n") == wantLines && !slices.ContainsFunc(parts, lacks)
		})
	}
	health := func() *process {
		return launch(t, []string{"RFID_AGENT_HTTP__LISTEN=" + strings.TrimPrefix(s.page, "http://")}, binary, "health", "-c", s.config())
	}
	readiness(http.StatusServiceUnavailable, 2, "broker: ", "refused", `reader "rfe": `, dock.address)
	health().exits(0) // a restart would fix neither
	s.broker.Start()
	readiness(http.StatusServiceUnavailable, 1, `reader "rfe": `)
	must(t, dock.port.Plug())
	readiness(http.StatusOK, 1, "ready")

	s.agent.signal(syscall.SIGSTOP)
	health().exits(1)
}

func TestSystemdIsKeptInformed(t *testing.T) {
	s := newSite(t)
	s.onPTY("rfe")
	address := &net.UnixAddr{Net: "unixgram", Name: fmt.Sprint("@rfid-e2e-", os.Getpid(), "-", serials.Add(1))} // a path could be too long
	socket, err := net.ListenUnixgram(address.Net, address)
	must(t, err)
	defer socket.Close()
	var told output
	go func() { _, _ = io.Copy(&told, socket) }() // until it is closed

	s.env = []string{"NOTIFY_SOCKET=" + address.Name, "WATCHDOG_USEC=300000"}
	s.broker.Stop() // which must not hold up the boot
	s.start()
	s.agent.await("three signs of life", func() bool { return strings.Count(told.String(), "WATCHDOG=1") >= 3 })
	s.broker.Start()
	s.status("", envelope.Online)
	s.agent.stop()
	testenv.Eventually(t, "word of the stop", func() bool { return strings.HasSuffix(told.String(), "STOPPING=1") })
	if got := strings.ReplaceAll(told.String(), "WATCHDOG=1", ""); got != "READY=1STOPPING=1" {
		t.Errorf("got %s", got)
	}
}
