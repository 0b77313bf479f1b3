//go:build linux

package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const mebibyte = 1 << 20

// A process is a child that must run until it is stopped.
type process struct {
	*exec.Cmd
	logPath  string
	stopping atomic.Bool
	exited   chan struct{}
}

var children struct {
	sync.Mutex
	all []*process
}

func start(name string, command ...string) *process {
	p := launch(name, command...)
	go func() {
		if <-p.exited; !p.stopping.Load() {
			exit(fmt.Errorf("%s ended early: %v", name, p.ProcessState))
		}
	}()
	return p
}

// output runs a command to its end, and returns what it printed.
func output(name string, command ...string) string {
	p := launch(name, command...)
	defer time.AfterFunc(10*patience, p.kill).Stop()
	if <-p.exited; !p.ProcessState.Success() {
		exit(fmt.Errorf("%s: %v\n%s", strings.Join(command, " "), p.ProcessState, p.log()))
	}
	return strings.TrimSpace(p.log())
}

func launch(name string, command ...string) *process {
	logFile := must(os.CreateTemp(workDir, name+"-*.log"))
	p := &process{Cmd: exec.Command(command[0], command[1:]...), logPath: logFile.Name(), exited: make(chan struct{})}
	// The user's own settings could point the agent at a real broker or reader.
	p.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RFID_AGENT_") })
	p.Stdout = io.MultiWriter(logFile) // through a pipe, so that the log is not among the child's disk writes
	p.Stderr = p.Stdout
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	children.Lock()
	err := p.Start()
	if err == nil {
		children.all = append(children.all, p)
	}
	children.Unlock()
	check(err)
	go func() {
		_ = p.Wait() // ProcessState has the outcome
		logFile.Close()
		close(p.exited)
	}()
	return p
}

func (p *process) stop() {
	p.stopping.Store(true)
	defer time.AfterFunc(patience, p.kill).Stop()
	_ = p.Process.Signal(syscall.SIGTERM) // it may have exited already
	<-p.exited
}

// kill also ends the process's own children.
func (p *process) kill() {
	select {
	case <-p.exited:
	default:
		_ = syscall.Kill(-p.Process.Pid, syscall.SIGKILL)
		<-p.exited
	}
}

// killAll keeps the lock, so that nothing starts afterwards, and a second caller waits for the exit.
func killAll() {
	children.Lock()
	for _, p := range children.all {
		p.kill()
	}
}

func (p *process) log() string { return string(must(os.ReadFile(p.logPath))) }

func (p *process) proc(name string) string { return fmt.Sprint("/proc/", p.Process.Pid, "/", name) }

// cpu is the seconds that all threads have run. The ticks in stat are too coarse for an idle process.
func (p *process) cpu() (seconds float64) {
	for _, path := range must(filepath.Glob(p.proc("task/*/schedstat"))) {
		if text, err := os.ReadFile(path); err == nil { // or the thread has just ended
			seconds += must(strconv.ParseFloat(strings.Fields(string(text))[0], 64)) / 1e9
		}
	}
	if seconds == 0 {
		exit(fmt.Errorf("%s gives no CPU time: the kernel needs CONFIG_SCHED_INFO", p.proc("schedstat")))
	}
	return seconds
}

// wakeUps is how often its threads have gone to sleep, and so have had to be woken.
func (p *process) wakeUps() (count float64) {
	for _, path := range must(filepath.Glob(p.proc("task/*/status"))) {
		if text, err := os.ReadFile(path); err == nil { // or the thread has just ended
			count += number(string(text), "voluntary_ctxt_switches:")
		}
	}
	return count
}

// rss and peakRSS are in MiB.
func (p *process) rss() float64     { return fileNumber(p.proc("status"), "VmRSS:") / 1024 }
func (p *process) peakRSS() float64 { return fileNumber(p.proc("status"), "VmHWM:") / 1024 }

func (p *process) descriptors() float64 { return float64(len(must(os.ReadDir(p.proc("fd"))))) }

func fileNumber(path, key string) float64 { return number(string(must(os.ReadFile(path))), key) }

// number adds up the second words of the lines whose first is key, with or without Prometheus labels.
func number(text, key string) (sum float64) {
	found := false
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && (words[0] == key || strings.HasPrefix(words[0], key+"{")) {
			sum, found = sum+must(strconv.ParseFloat(words[1], 64)), true
		}
	}
	if !found {
		exit(fmt.Errorf("no figure is named %s", key))
	}
	return sum
}
