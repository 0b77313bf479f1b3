// Package testenv gives tests what they need from the machine: programs, public data and patience.
package testenv

import (
	"encoding/hex"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because it only matters when a test fails.
const Patience = 60 * time.Second

// Missing skips the test on a bare machine, and fails it in CI, where everything is installed.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("RFID_AGENT_CI") != "" {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s", what)
}

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "the program "+name)
	return ""
}

// NodeModules installs npm packages into the user's cache, once, and returns the folder for NODE_PATH.
func NodeModules(t testing.TB, packages ...string) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	dir := filepath.Join(cache, "rfid-agent", strings.Join(packages, "+"))
	installed := filepath.Join(dir, "installed")
	if _, err := os.Stat(installed); err != nil {
		args := append([]string{"install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"}, packages...)
		if out, err := exec.Command(Program(t, "npm"), args...).CombinedOutput(); err != nil {
			Missing(t, strings.Join(packages, " and ")+", which npm could not install:\n"+string(out))
		}
		if err := os.WriteFile(installed, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "node_modules")
}

// Data returns a file of public test vectors, which are not part of the project.
func Data(t testing.TB, name string) []byte {
	t.Helper()
	dir := os.Getenv("RFID_AGENT_TESTDATA")
	if dir == "" {
		t.Skipf("needs %s in the folder named by RFID_AGENT_TESTDATA", name)
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Eventually polls until done is true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// FreeAddress returns a loopback address that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	if runtime.GOOS == "linux" { // elsewhere Listen may take this lock itself
		syscall.ForkLock.RLock() // a program that another test starts would hold the socket open until its exec
		defer syscall.ForkLock.RUnlock()
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// Bytes decodes a hex literal, which may hold spaces.
func Bytes(literal string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(literal), ""))
	if err != nil {
		panic(err)
	}
	return b
}
