package resolve

// No test in this file may dial a .local name: its query would leave the machine.

import (
	"fmt"
	"net/netip"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

func TestOnlyShortLocalNamesAreAskedByMulticast(t *testing.T) {
	for host, want := range map[string]bool{
		"portal.local": true, "SpeedwayR-10-00-DD.LOCAL.": true,
		"mqtt.iot.svc.cluster.local": false, "local": false, ".local": false, "portal.example": false, "192.0.2.7": false,
	} {
		if isLocal(host) != want {
			t.Errorf("isLocal(%q) is not %v", host, want)
		}
	}
}

func TestAddressesOfAnAnswer(t *testing.T) {
	record := func(name string, body dnsmessage.ResourceBody) dnsmessage.Resource {
		return dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name)}, Body: body}
	}
	packet, err := (&dnsmessage.Message{Header: dnsmessage.Header{Response: true}, Answers: []dnsmessage.Resource{
		record("other.local.", &dnsmessage.AResource{A: [4]byte{192, 0, 2, 1}}),
		record("Portal.local.", &dnsmessage.AResource{A: [4]byte{192, 0, 2, 2}}),
		record("portal.local.", &dnsmessage.AAAAResource{AAAA: netip.MustParseAddr("fe80::5").As16()}),
	}}).Pack()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		from string
		cut  int
		want string
	}{
		{"[fe80::5%eth0]:5353", 0, "[fe80::5%eth0 192.0.2.2]"},
		{"192.0.2.2:5353", 1, "[192.0.2.2]"},
		{"192.0.2.2:5353", len(packet) - 3, "[]"},
		{"192.0.2.2:4000", 0, "[]"},
	} {
		got := addresses(packet[:len(packet)-c.cut], dnsmessage.MustNewName("portal.local."), netip.MustParseAddrPort(c.from))
		if fmt.Sprint(got) != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
