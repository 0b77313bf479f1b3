package platformtest

import (
	"context"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// Microsoft's device client, as it is installed from npm.
var deviceClient = []string{"azure-iot-device@1.18.4", "azure-iot-device-mqtt@1.16.4"}

func TestMicrosoftsClientAgreesWithTheIoTHubStandIn(t *testing.T) {
	node, modules := testenv.Program(t, "node"), testenv.NodeModules(t, deviceClient...)
	// GatewayHostName makes the client connect there, and use HostName only in its login.
	device := func(t *testing.T, hub *IoTHub, connectionString string, certificate ...string) *exec.Cmd {
		connectionString += ";GatewayHostName=" + strings.TrimPrefix(hub.Listen(), "mqtts://")
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		t.Cleanup(cancel)
		cmd := exec.CommandContext(ctx, node, append([]string{"testdata/device.js", connectionString, hub.CAFile()}, certificate...)...)
		cmd.Env = []string{"NODE_PATH=" + modules, "NODE_NO_WARNINGS=1", "PATH=" + os.Getenv("PATH")}
		return cmd
	}

	t.Run("key", func(t *testing.T) {
		hub := NewIoTHub(t)
		checkConversation(t, hub, device(t, hub, ConnectionString))
	})
	t.Run("certificate", func(t *testing.T) {
		hub := NewIoTHub(t)
		cert, key := hub.authority.Issue(agent)
		checkConversation(t, hub, device(t, hub, "HostName="+HubName+";DeviceId="+agent+";x509=true", cert, key))
	})
	t.Run("wrong key", func(t *testing.T) {
		hub := NewIoTHub(t)
		out, err := device(t, hub, strings.Replace(ConnectionString, "MDEy", "AAAA", 1)).CombinedOutput()
		if err == nil || !strings.Contains(string(out), "UnauthorizedError") {
			t.Errorf("the client ended with %v and %q", err, out)
		}
	})
}

func checkConversation(t *testing.T, hub *IoTHub, device *exec.Cmd) {
	t.Helper()
	device.Stderr = t.Output()
	if err := device.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = device.Wait() }) // the end of the test has killed it
	testenv.Eventually(t, "the client to listen for methods", hub.TakesMethods)

	call := hub.Invoke("ping", `{"say":"pong"}`)
	testenv.Eventually(t, "the method's answer", func() bool { return call.Answers() != nil })
	if a := call.Answers()[0]; a.Status != 200 || a.Command != "pong" {
		t.Errorf("the answer is %+v", a)
	}
	m := hub.Messages()[0]
	if m.Properties.Encode() != "%24.ce=utf-8&%24.ct=application%2Fjson&reader=a+b%2Fc" || string(m.Body) != `{"hello":1}` {
		t.Errorf("the event is %s with %v", m.Body, m.Properties)
	}
	want := map[string]any{"readers": map[string]any{"dock": map[string]any{"state": "online"}}, "refusal": "refused"}
	if got := hub.Reported(); !reflect.DeepEqual(got, want) {
		t.Errorf("the twin is %v", got)
	}
	if got := hub.Refusals(); len(got) != 1 {
		t.Errorf("want only the large patch refused, got %q", got)
	}
}
