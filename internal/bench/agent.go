//go:build linux

package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/topics"
)

func buildAgent() string {
	log.Print("building the agent")
	path := filepath.Join(workDir, "rfid-agent")
	output("build", "env", "CGO_ENABLED=0", "go", "build", "-trimpath", "-ldflags", "-s -w", "-o", path,
		"github.com/rfid-agent/rfid-agent/cmd/rfid-agent")
	return path
}

// tree is the topics of every contestant.
var tree = topics.Tree{Prefix: "rfid", Agent: "gw1"}

func dataDir() string { return filepath.Join(workDir, "data") }

type agent struct {
	*process
	config, http string
}

// startAgent starts with an empty spool. The tables follow on from the [mqtt] table.
func startAgent(broker string, tables ...string) *agent {
	return startWithSpool(8<<30, broker, tables...)
}

func startWithSpool(maxSize int, broker string, tables ...string) *agent {
	check(os.RemoveAll(dataDir()))
	a := &agent{http: freeAddress()}
	a.config = writeFile("agent.toml", fmt.Sprintf(`[agent]
id = "gw1"
data_dir = %q
[spool]
max_size = "%dKiB"
[http]
listen = %q
[mqtt]
url = "mqtt://%s"
%s`, dataDir(), maxSize>>10, a.http, broker, strings.Join(tables, "")))
	a.start()
	return a
}

func (a *agent) start() { a.process = start("agent", *agentBinary, "run", "-c", a.config) }

// startPublishing starts an agent that publishes every read of the readers, and waits until they scan.
func startPublishing(broker string, batch int, readers ...*reader) *agent {
	return startPublishingWith(broker, fmt.Sprintln("batch =", batch), readers...)
}

// everyRead is the keys with which a reader makes one event of each read.
const everyRead = "dedupe = '0s'\ndepart_after = '0s'\n"

// startPublishingWith is startPublishing with any keys for the [mqtt] table.
func startPublishingWith(broker, mqttKeys string, readers ...*reader) *agent {
	tables := []string{mqttKeys}
	for i, r := range readers {
		tables = append(tables, r.table(fmt.Sprint("dock", i)), everyRead)
	}
	a := startAgent(broker, tables...)
	await("the readers to scan", func() bool {
		return !slices.ContainsFunc(readers, func(r *reader) bool { return !r.device.Scanning() })
	})
	return a
}

var web = http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}

func (a *agent) get(path string) (string, error) {
	response, err := web.Get("http://" + a.http + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s: %s", path, response.Status, body)
	}
	return string(body), err
}

func (a *agent) awaitReady() {
	await("the agent to be ready", func() bool {
		_, err := a.get("/readyz")
		return err == nil
	})
}

func (a *agent) metrics() string { return must(a.get("/metrics")) }

// writesUnreported is set if the file system leaves write_bytes at zero.
var writesUnreported bool

// written is the bytes that the agent has sent to the disk or, failing that, the size of its spool.
func (a *agent) written() (bytes float64) {
	if _, err := os.Stat(a.proc("io")); err == nil {
		if bytes = fileNumber(a.proc("io"), "write_bytes:"); bytes > 0 {
			return bytes
		}
	}
	for _, path := range must(filepath.Glob(filepath.Join(dataDir(), "spool", "*"))) {
		if info, err := os.Stat(path); err == nil { // or it has just been deleted
			bytes += float64(info.Size())
		}
	}
	writesUnreported = writesUnreported || bytes > 0
	return bytes
}
