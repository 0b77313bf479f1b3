// Package canvm runs a test again under .ci/canvm, a virtual machine whose kernel has CAN, Bluetooth and input devices.
package canvm

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

const guestVariable = "RFID_AGENT_CANVM"

// InGuest reports whether this is the virtual machine, whose interfaces a test may change.
func InGuest() bool { return os.Getenv(guestVariable) != "" }

// Run runs the calling test in the virtual machine, which it starts with these variables set.
func Run(t *testing.T, variables ...string) {
	testenv.Program(t, "qemu-system-x86_64")
	cache, _ := os.UserCacheDir()
	if _, err := os.Stat(filepath.Join(cache, "canvm-input", "vmlinuz")); err != nil || runtime.GOARCH != "amd64" {
		testenv.Missing(t, "an amd64 machine with the kernel that `.ci/canvm true` prepares")
	}
	goTool, binary := testenv.Program(t, "go"), filepath.Join(t.TempDir(), "guest.test")
	build := exec.CommandContext(t.Context(), goTool, "test", "-c", "-o", binary)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=") // the race detector is too slow under emulation
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	root, err := exec.CommandContext(t.Context(), goTool, "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		t.Fatal(err)
	}
	command := fmt.Sprintf("%s=1 %q -test.v -test.timeout 4m -test.run '^%s$'", guestVariable, binary, t.Name())
	guest := exec.CommandContext(t.Context(), filepath.Join(strings.TrimSpace(string(root)), ".ci", "canvm"), command)
	guest.Env = append(os.Environ(), variables...)
	out, err := guest.CombinedOutput()
	t.Logf("%s", out)
	if err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name()+"/")) {
		t.Fatalf("in the guest: %v", err)
	}
}
