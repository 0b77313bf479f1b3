//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
)

func TestTheReloadCommandSaysWhatChangedOrWhyNot(t *testing.T) {
	s := newSite(t)
	s.dir = filepath.Join(s.dir, strings.Repeat("long", 30)) // more than a socket's address holds
	must(t, os.Mkdir(s.dir, 0o700))
	dock := s.onTCP("rfe")
	reload := func(status int, flags ...string) string {
		t.Helper()
		p := start(t, append([]string{"reload", "-c", s.config()}, flags...)...).exits(status)
		return p.stdout.String() + p.stderr.String()
	}
	wantText(t, reload(1), "no agent answers")
	s.run()
	s.agent.kill()
	wantText(t, reload(1), "no agent answers")
	s.run() // over the socket that the kill has left
	if mode := orPanic(os.Stat(filepath.Join(s.dir, "control.sock"))).Mode().Perm(); mode != 0o600 {
		t.Errorf("the socket's mode is %o", mode)
	}

	wantText(t, reload(0), "nothing changed", "mount its folder")
	s.agent.logs("nothing changed")
	dock.keys = []string{"buad = 9600"}
	wantText(t, reload(2), "reload refused", "buad", "baud")
	dock.keys = []string{"[broken"}
	wantText(t, reload(2), "reload refused", "config.toml:")
	wantText(t, reload(2, "--data-dir", s.dir), "reload refused", "config.toml:")

	later := s.now()
	dock.keys, s.keys = []string{`zone = "door"`}, []string{`mqtt.prefix = "moved"`}
	s.onPTY("idblue")
	wantText(t, reload(0), "reader idblue was added", "reader rfe connects again, with a change to zone", "need a restart: mqtt.prefix")
	later.event("idblue", event.ReaderOnline, "")
	wantText(t, reload(0), "nothing changed", "need a restart: mqtt.prefix")
}

// The runtime's trace of the packages that it sets up shows the order, which no sender of signals could time.
func TestSIGHUPIsCaughtBeforeTheSlowPartOfTheStart(t *testing.T) {
	t.Parallel()
	trace := launch(t, []string{"GODEBUG=inittrace=1"}, binary, "version").exits(0).stderr.String()
	_, later, _ := strings.Cut(trace, "/internal/hangup @")
	wantText(t, later, "init net/http @", "prometheus/client_golang/prometheus @", "/internal/protocols @")

	tool := start(t, "simulate", "rfe")
	tool.prints("address")
	tool.signal(syscall.SIGHUP)
	tool.exits(-1) // as when its terminal closes
}

func TestALogThatStallsOrEndsCostsNeitherReadsNorCommands(t *testing.T) {
	s := newSite(t)
	dock := s.onTCP("rfe")
	fifo := filepath.Join(s.dir, "log")
	must(t, syscall.Mkfifo(fifo, 0o600))
	log := orPanic(os.OpenFile(fifo, os.O_RDWR, 0))
	s.agent = launch(t, s.env, "/bin/sh", "-c", `exec "$0" run -c "$1" 2>"$2"`, binary, s.config(), fifo)
	s.event("rfe", event.ReaderOnline, "")
	for n := range 500 { // their audit lines are twice what a pipe holds
		s.publish("rfe", "get_present", fmt.Sprintf("%0128d", n), "")
	}
	s.reply(fmt.Sprintf("%0128d", 499))
	for range 2 {
		s.do("rfe", "start_inventory", "")
		s.reads(dock)
		log.Close()
	}
	s.agent.stop()
}

func TestSendGoesOverHTTPWithNoBroker(t *testing.T) {
	s := newSite(t, `http.allow = "control"`, `http.password = "sesame"`, "mqtt.enabled = false", `webhook.url = "http://127.0.0.1:1"`)
	dock := s.onTCP("rfe")
	s.start()
	s.agent.logs("reader online")
	send := func(variable string, status int, words ...string) string {
		t.Helper()
		p := launch(t, []string{"RFID_AGENT_HTTP__" + variable}, binary, append([]string{"send"}, words...)...).exits(status)
		return p.stdout.String() + p.stderr.String()
	}
	listen := "LISTEN=" + strings.TrimPrefix(s.page, "http://")
	wantText(t, send("PASSWORD=wrong", 1, "--url", s.page, "rfe", "stop_inventory"), "401", "http.password")
	wantText(t, send("PASSWORD=sesame", 1, "--url", s.page, "rfe", "write_tag", "tag=AABB", "data=0000"), "forbidden", "http.allow")
	wantText(t, send(listen, 2, "-c", s.config(), "--agent", "other", "rfe", "stop_inventory"), "--url")
	if wantText(t, send(listen, 0, "-c", s.config(), "rfe", "stop_inventory"), `"ok":true`); dock.Scanning() {
		t.Error("it still scans")
	}
	s.agent.stop()
	if lines := s.agent.logged("command"); len(lines) != 2 {
		t.Errorf("the audit lines are %+v", lines)
	}
	wantText(t, send(listen, 1, "-c", s.config(), "rfe", "get_info"), "is the agent running?")
}

func TestReloadReachesAnAgentWhoseDataFolderWasDeleted(t *testing.T) {
	s := newSite(t)
	s.onTCP("rfe")
	s.run()
	s.agent.await("the folder to go", func() bool { return os.RemoveAll(s.dir) == nil })
	s.agent.await("a new socket", func() bool {
		_, err := os.Stat(filepath.Join(s.dir, "control.sock"))
		return err == nil
	})
	wantText(t, start(t, "reload", "-c", s.config()).exits(0).stdout.String(), "nothing changed")
}
