package resolve

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const insideVariable = "RESOLVE_TEST_IN_NAMESPACE"

// TestAvahi runs itself again in a network namespace, whose only neighbours are two more with an avahi-daemon each.
func TestAvahi(t *testing.T) {
	if os.Getenv(insideVariable) == "" {
		runInNamespace(t)
		return
	}
	up := func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }
	if interfaces, err := net.Interfaces(); err != nil || slices.ContainsFunc(interfaces, up) {
		t.Fatalf("this is no fresh network namespace: %v, %v", interfaces, err)
	}
	startAvahi(t, "portal", "use-ipv6=no", "192.0.2.1/24", "192.0.2.7/24")
	startAvahi(t, "gate", "use-ipv4=no", "fe80::1/64 nodad", "fe80::5/64 nodad")

	// Nothing listens there, so the refusal shows both the address and that it was reached.
	for host, want := range map[string]string{"Portal.local": "192.0.2.7:5084", "gate.local.": "[fe80::5%gate]:5084"} {
		var err error
		for end := time.Now().Add(time.Minute); !errors.Is(err, syscall.ECONNREFUSED) && time.Now().Before(end); {
			_, err = Dialer{Timeout: 5 * time.Second}.DialContext(t.Context(), "tcp", host+":5084")
		}
		if !errors.Is(err, syscall.ECONNREFUSED) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want a refusal from %s", host, err, want)
		}
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := Dialer{}.DialContext(ctx, "tcp", "nobody.local:5084")
	if unknown, ok := errors.AsType[*net.DNSError](err); !ok || !unknown.IsNotFound {
		t.Errorf("a name that nobody has: %v", err)
	}
}

func runInNamespace(t *testing.T) {
	if exec.Command("unshare", "--net", "--mount", "sh", "-c", "command -v avahi-daemon && ip link add type veth").Run() != nil {
		t.Skip("needs root, network namespaces, iproute2 and avahi-daemon")
	}
	inside := exec.Command("unshare", "--net", os.Args[0], "-test.run=^TestAvahi$")
	inside.Env = append(os.Environ(), insideVariable+"=1")
	if out, err := inside.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

// startAvahi makes a machine with a name, at the far end of an interface of the same name.
func startAvahi(t *testing.T, name, setting, ours, theirs string) {
	config := filepath.Join(t.TempDir(), "avahi.conf")
	text := "[server]\nhost-name=" + name + "\nenable-dbus=no\n" + setting + "\n[wide-area]\nenable-wide-area=no\n"
	if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	daemon := exec.Command("unshare", "--net", "--mount", "sh", "-ec", `
		mount -t tmpfs none /run
		ip link add eth0 type veth peer name $1 netns $PPID
		nsenter --net=/proc/$PPID/ns/net sh -ec "ip link set $1 addrgenmode none; ip address add $2 dev $1; ip link set $1 up"
		ip link set eth0 addrgenmode none
		ip address add $3 dev eth0
		ip link set eth0 up
		exec avahi-daemon --file $4 --no-drop-root --no-chroot --no-rlimits`, "sh", name, ours, theirs, config)
	daemon.Stderr, daemon.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := daemon.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
}
