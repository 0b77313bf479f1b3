package azureiothub

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const madeUpKey = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="

func TestATokenIsWhatMicrosoftsLibraryMakes(t *testing.T) {
	// The signature is from npm's azure-iot-common.
	const want = "SharedAccessSignature sr=hub.example.net%2Fdevices%2Fgw1" +
		"&sig=yv4sSadqJW6CNm7nwKKlA%2BFiFUh9%2FNa7OTN9ASWzYww%3D&se=1800000000"
	c, err := parseCredential(madeUpKey)
	if got := token("hub.example.net", "gw1", c.key, time.Unix(1_800_000_000, 0)); err != nil || got != want {
		t.Errorf("got %s and %v", got, err)
	}
}

func TestAPasswordFileThatNamesAnotherDeviceNeedsARestart(t *testing.T) {
	p := profile{device: "gw1"}
	_, err := p.login(output.Login{Password: "HostName=hub.example.net;DeviceId=gw2;SharedAccessKey=" + madeUpKey})
	if err == nil || !strings.Contains(err.Error(), "restart the agent") || strings.Contains(err.Error(), madeUpKey) {
		t.Errorf("got %v", err)
	}
}
