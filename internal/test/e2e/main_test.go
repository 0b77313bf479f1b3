//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const root = "../../.."

var binary string

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // they mostly wait; a -parallel on the command line still wins
	flag.Parse()
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	dir, err := os.MkdirTemp("", "rfid-e2e-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "rfid-agent")
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.Command("go", "build", fmt.Sprint("-race=", race), "-buildvcs=false", "-o", binary, root+"/cmd/rfid-agent")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	m.Run()
	return nil
}

// visitSources makes go test's cache, which knows nothing of the binary, depend on its sources.
var visitSources = sync.OnceValue(func() error {
	return filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		return nil
	})
})

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parse[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v: %q", err, text)
	}
	return value
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, tail(text))
		}
	}
}

func tail(text string) string { return text[max(len(text)-4000, 0):] }

// output is what another goroutine writes while a test reads.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is a running program. It is killed when the test ends, and a race or panic fails the test.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdin          io.Writer
	stdout, stderr output
	exited         chan struct{}
}

// launch starts a program in an empty folder, with none of this process's environment.
func launch(t *testing.T, env []string, program string, args ...string) *process {
	t.Helper()
	must(t, visitSources())
	p := &process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = t.TempDir(), &p.stdout, &p.stderr
	p.cmd.Env = append([]string{"TMPDIR=" + p.cmd.Dir, "GORACE=atexit_sleep_ms=0"}, env...)
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var err error
	p.stdin, err = p.cmd.StdinPipe()
	must(t, err)
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		if log := p.stderr.String(); crash.MatchString(log) {
			t.Errorf("%v crashed or raced:\n%s", args, log)
		} else if t.Failed() && log != "" {
			t.Logf("%v ended its standard error with:\n%s", args, tail(log))
		}
	})
	return p
}

var crash = regexp.MustCompile(`WARNING: DATA RACE|panic:|panicked|fatal error:`)

func start(t *testing.T, args ...string) *process {
	t.Helper()
	return launch(t, nil, binary, args...)
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// exits waits for the end, which must have this status.
func (p *process) exits(status int) *process {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprint(p.cmd.Args[1:], " to exit"), func() bool { return !p.running() })
	if p.cmd.ProcessState.ExitCode() != status {
		p.t.Fatalf("%v: %v, want status %d\n%s", p.cmd.Args[1:], p.cmd.ProcessState, status, tail(p.stdout.String()))
	}
	return p
}

func (p *process) signal(s os.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(s))
}

func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	p.exits(0)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// await polls while the process runs.
func (p *process) await(what string, done func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		running := p.running()
		if done() {
			return true
		}
		if !running {
			p.t.Fatalf("%v: %v, before %s", p.cmd.Args[1:], p.cmd.ProcessState, what)
		}
		return false
	})
}

// prints waits for a pattern on standard output, and returns the match and its groups.
func (p *process) prints(pattern string) (groups []string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	p.await("output like "+pattern, func() bool {
		groups = re.FindStringSubmatch(p.stdout.String())
		return groups != nil
	})
	return groups
}

// logLine has the fields of the agent's JSON log that tests look at.
type logLine struct{ Msg, Reader, Command, ID, Outcome, Tag, Page, Keys, Problem, Version string }

func (p *process) logged(message string) (lines []logLine) {
	p.t.Helper()
	for line := range strings.Lines(p.stderr.String()) {
		if strings.Contains(line, fmt.Sprintf(`"msg":%q`, message)) && strings.HasSuffix(line, "\n") {
			lines = append(lines, parse[logLine](p.t, []byte(line)))
		}
	}
	return lines
}

// logs waits for the first line with this message.
func (p *process) logs(message string) logLine {
	p.t.Helper()
	p.await("the log line "+message, func() bool { return p.logged(message) != nil })
	return p.logged(message)[0]
}
