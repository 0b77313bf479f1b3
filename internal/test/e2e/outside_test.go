//go:build linux

package e2e

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
)

// toyDevice speaks the protocol of docs/examples/driver, and notes each request.
func toyDevice(t *testing.T, requests *output) (address string) {
	l := orPanic(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { l.Close() })
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		for in := bufio.NewReader(conn); ; {
			request, err := in.ReadByte()
			if err != nil {
				return
			}
			fmt.Fprintf(requests, "%c", request)
			if fmt.Fprintf(conn, "%c", request+'a'-'A'); request == 'G' {
				fmt.Fprint(conn, "T\xCA\xFE\xF0\x0D")
			}
		}
	}()
	return l.Addr().String()
}

func TestAnotherModuleAddsAProtocol(t *testing.T) {
	s := newSite(t)
	program, file := filepath.Join(s.dir, "toy-agent"), filepath.Join(s.dir, "toy.toml")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program)
	build.Dir = root + "/docs/examples/driver"
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var requests output
	must(t, os.WriteFile(file, fmt.Appendf(nil, "agent = { id = 'gw', data_dir = 'data' }\nmqtt.url = %q\nhttp.listen = ''\n"+
		"[readers.desk]\nprotocol = 'toy'\naddress = 'tcp://%s'\n", s.url, toyDevice(t, &requests)), 0o600))

	p := launch(t, nil, program, file)
	p.prints("desk tag.read CAFEF00D")
	s.event("desk", event.TagRead, "CAFEF00D")
	start(t, "send", "desk", "beep", "--url", s.url, "--agent", "gw").exits(0)
	p.stop()
	wantText(t, requests.String(), "HG", "B", "S")
	wantText(t, p.stdout.String(), "desk reader.offline")
}
