//go:build linux

// Bench measures the built agent from a reader's bytes to an MQTT subscriber, beside a Node-RED
// flow and a publisher of ready-made packets (the ceiling). "bench soak" looks for leaks and losses.
// docs/reference/performance.md gives the method.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

var (
	scale       = flag.Float64("scale", 1, "multiplies every duration and backlog")
	repeat      = flag.Int("repeat", 1, "rounds to take the median of; the contestants swap places in each")
	window      = flag.Int("window", 2000, "how many `reads` a flood may be ahead of the subscriber; 100 to 60000")
	agentBinary = flag.String("agent", "", "measure this `binary` in place of a fresh build")
	duration    = flag.Duration("duration", 15*time.Minute, "of the soak")
	seed        = flag.Uint64("seed", 1, "of the soak's faults")
	brokerLines []string

	cacheDir, workDir string
)

func main() {
	log.SetFlags(log.Ltime)
	flag.Func("mosquitto", "add a `line` to the broker's config; may be repeated", func(line string) error {
		brokerLines = append(brokerLines, line)
		return nil
	})
	only := flag.String("only", "", "run only these `scenarios`, of "+strings.Join(scenarioNames(), ","))
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: go run ./internal/bench [soak] [flags]")
		flag.PrintDefaults()
	}
	var chosen []scenario
	run, args := func() error { return compare(chosen) }, os.Args[1:]
	if len(args) > 0 && args[0] == "soak" {
		run, args = soak, args[1:]
	}
	_ = flag.CommandLine.Parse(args) // it exits on an error
	chosen, err := choose(*only)
	if err != nil {
		log.Fatal(err)
	}
	if flag.NArg() > 0 || *scale <= 0 || *repeat < 1 || *window < 100 || *window > 60_000 || *duration < 10*time.Second {
		flag.Usage()
		os.Exit(2)
	}

	// Not the temporary folder, which is often in memory.
	cacheDir = filepath.Join(must(os.UserCacheDir()), "rfid-agent-bench")
	check(os.MkdirAll(cacheDir, 0o755))
	workDir = must(os.MkdirTemp(cacheDir, "run-"))
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	go func() { exit(fmt.Errorf("stopped by a signal: %v", <-signals)) }()

	if *agentBinary == "" {
		*agentBinary = buildAgent()
	}
	exit(run())
}

// exit ends every process that was started, and then this one. A failure leaves the logs behind.
func exit(err error) {
	killAll()
	if err == nil {
		os.RemoveAll(workDir)
		os.Exit(0)
	}
	os.RemoveAll(dataDir())
	os.Remove(filepath.Join(workDir, "rfid-agent"))
	log.Fatalf("%v (the logs are in %s)", err, workDir)
}

// check gives up on an error: no figure is worth having after one.
func check(err error) {
	if err != nil {
		exit(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// patience bounds every wait.
const patience = time.Minute

func await(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			exit(fmt.Errorf("gave up waiting for %s", what))
		}
	}
}

// writeFile puts a file in the work folder, and returns its path.
func writeFile(name, text string) string {
	path := filepath.Join(workDir, name)
	check(os.WriteFile(path, []byte(text), 0o600))
	return path
}
