// Package brokertest runs real MQTT brokers on loopback for tests, with what it takes to disturb
// and watch them. Everything stops when the test ends.
package brokertest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// A Server is a broker or proxy process. Sessions and retained messages survive Stop and Start.
type Server struct {
	Addr     string // for the client under test
	OpenAddr string // plain MQTT that lets anyone in, for a Subscriber

	t       testing.TB
	command []string
	logPath string
	process *os.Process
	exited  chan struct{}
}

// Mosquitto starts a broker that queues without limit for subscribers. The config lines follow
// the listener on Addr, so TLS, protocol, password and ACL settings apply only there.
// It lets anonymous clients in unless a line sets allow_anonymous.
func Mosquitto(t testing.TB, config ...string) *Server {
	t.Helper()
	program, dir := testenv.Program(t, "mosquitto"), t.TempDir()
	s := &Server{Addr: freeAddress(t), OpenAddr: freeAddress(t), t: t}
	lines := strings.Join(config, "\n")
	if !strings.Contains(lines, "allow_anonymous") {
		lines += "\nallow_anonymous true"
	}
	// "user root" keeps root from changing to a user who cannot read the test's files. Others ignore it.
	s.launch(program, fmt.Sprintf(`per_listener_settings true
user root
max_queued_messages 0
persistence true
persistence_location %s/
listener %s 127.0.0.1
allow_anonymous true
listener %s 127.0.0.1
socket_domain ipv4
%s
`, dir, port(s.OpenAddr), port(s.Addr), lines))
	return s
}

// NATS starts a nats-server, which speaks only MQTT 3.1.1.
func NATS(t testing.TB) *Server {
	t.Helper()
	program, addr := testenv.Program(t, "nats-server"), freeAddress(t)
	s := &Server{Addr: addr, OpenAddr: addr, t: t}
	s.launch(program, fmt.Sprintf(`server_name: test
listen: "127.0.0.1:-1"
jetstream { store_dir: %q }
mqtt { listen: %q }
`, t.TempDir(), addr))
	return s
}

var (
	firstPort  = rand.Uint32N(portCount)
	portsTaken atomic.Uint32
)

const lowestPort, portCount = 12000, 20000

// freeAddress stays below the ports that the system hands out, one of which could go to a
// client before the broker binds it, or while the broker is stopped.
func freeAddress(t testing.TB) string {
	t.Helper()
	for range 100 {
		addr := fmt.Sprint("127.0.0.1:", lowestPort+(firstPort+portsTaken.Add(1))%portCount)
		if l, err := net.Listen("tcp", addr); err == nil {
			l.Close()
			return addr
		}
	}
	return testenv.FreeAddress(t)
}

func port(addr string) string { return addr[strings.LastIndex(addr, ":")+1:] }

func (s *Server) launch(program, config string, flags ...string) {
	s.t.Helper()
	s.launchWith(append([]string{program, "-c", File(s.t, config)}, flags...)...)
}

func (s *Server) launchWith(command ...string) {
	s.t.Helper()
	s.command, s.logPath = command, filepath.Join(s.t.TempDir(), "log")
	s.t.Cleanup(func() {
		s.signal(os.Kill)
		if log := s.Log(); s.t.Failed() {
			s.t.Logf("the end of the broker's log:\n%s", log[max(len(log)-3000, 0):])
		}
	})
	s.Start()
}

// URL is Addr as a plain MQTT URL.
func (s *Server) URL() string { return "mqtt://" + s.Addr }

// Start starts a stopped broker on the same addresses, and waits until it listens.
func (s *Server) Start() {
	s.t.Helper()
	log, err := os.OpenFile(s.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(s.t, err)
	defer log.Close()
	cmd := exec.Command(s.command[0], s.command[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	must(s.t, cmd.Start())
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	testenv.Eventually(s.t, "the broker to listen", func() bool {
		select {
		case <-exited:
			s.t.Fatalf("%s did not start", s.command[0])
		default:
		}
		return listens(s.OpenAddr) && listens(s.Addr)
	})
}

func listens(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// Stop shuts the broker down in good order, so that it keeps what it has acknowledged.
func (s *Server) Stop() { s.signal(syscall.SIGTERM) }

// Restart is Stop and Start.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.Start()
}

// Reload makes the broker read its password and ACL files again, without dropping clients.
func (s *Server) Reload() {
	s.t.Helper()
	must(s.t, s.process.Signal(syscall.SIGHUP))
}

func (s *Server) signal(signal os.Signal) {
	if s.process != nil {
		_ = s.process.Signal(signal) // it may have exited already
		<-s.exited
	}
}

// Log returns what the broker has logged.
func (s *Server) Log() string {
	log, _ := os.ReadFile(s.logPath)
	return string(log)
}

// File writes a temporary file and returns its path.
func File(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Login returns Mosquitto config lines that let in only this user, and any others with the same password.
func Login(t testing.TB, user, password string, others ...string) string {
	t.Helper()
	path := File(t, "")
	for _, user := range append(others, user) {
		if out, err := exec.Command(testenv.Program(t, "mosquitto_passwd"), "-b", path, user, password).CombinedOutput(); err != nil {
			t.Fatalf("mosquitto_passwd: %v: %s", err, out)
		}
	}
	return "allow_anonymous false\npassword_file " + path
}

// DocumentedACL returns the ACL that docs/platforms/brokers.md recommends. It is for tests three folders below the root.
func DocumentedACL(t testing.TB) string {
	t.Helper()
	page, err := os.ReadFile("../../../docs/platforms/brokers.md")
	must(t, err)
	_, acl, _ := strings.Cut(string(page), "# acl_file\n")
	acl, _, _ = strings.Cut(acl, "```")
	return acl
}

// Tinyproxy starts an HTTP proxy that lets in only this user.
func Tinyproxy(t testing.TB, user, password string) *Server {
	t.Helper()
	program, addr := testenv.Program(t, "tinyproxy"), freeAddress(t)
	s := &Server{Addr: addr, OpenAddr: addr, t: t}
	s.launch(program, fmt.Sprintf("Listen 127.0.0.1\nPort %s\nBasicAuth %s %s\nLogLevel Connect\n", port(addr), user, password), "-d")
	return s
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
