package probe

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Found is a reader that answered.
type Found struct {
	Dialer   *link.Dialer
	Endpoint link.Endpoint
	Protocol *readers.Protocol
	Device   event.Device
	Options  any // the protocol's own keys, as the probe has set them
}

// Table returns a config table for the reader.
func (f Found) Table() string {
	var b strings.Builder
	e, d := f.Endpoint, f.Device
	if e.Address.IsDevice() {
		e.Address.Target = stableName(e.Address.Target)
	}
	about := cmp.Or(d.Model, "a reader that types; format says what it scans")
	if d.Serial != "" {
		about += ", serial " + d.Serial
	}
	if d.Firmware != "" {
		about += ", firmware " + d.Firmware
	}
	fmt.Fprintf(&b, "# %s\n", printable.Text(about))
	fmt.Fprintf(&b, "[readers.%s]\nprotocol = %q\naddress = %q\n", f.Protocol.Name, f.Protocol.Name, e.Address)
	if e.Address.HasBaud() {
		fmt.Fprintf(&b, "baud = %d\n", e.Baud)
	}
	if e.Address.IsCAN() {
		fmt.Fprintf(&b, "node = %d\nsource = %d\n", e.Node, e.Source)
	}
	if e.Address.IsCAN() && e.Address.Kind != readers.CAN {
		fmt.Fprintf(&b, "bitrate = %d\n", e.Bitrate)
	}
	if len(e.From) > 0 {
		var quoted []string
		for _, network := range e.From {
			quoted = append(quoted, strconv.Quote(network.String()))
		}
		fmt.Fprintf(&b, "from = [%s]\n", strings.Join(quoted, ", "))
	}
	writeTrust(&b, e.Trust)
	if f.Options != nil {
		writeOptions(&b, f.Options, defaultOptions(f.Protocol))
	}
	return b.String()
}

// writeOptions writes the keys that the probe has changed.
func writeOptions(b *strings.Builder, options, defaults any) {
	found, usual := reflect.ValueOf(options).Elem(), reflect.ValueOf(defaults).Elem()
	for _, key := range schema.Fields(found.Type()) {
		if value := key.Of(found).Interface(); key.Enum != nil && !reflect.DeepEqual(value, key.Of(usual).Interface()) {
			fmt.Fprintf(b, "%s = %q\n", key.Name, value)
		}
	}
}

func writeTrust(b *strings.Builder, t link.Trust) {
	if t.CAFile != "" {
		path, _ := filepath.Abs(t.CAFile) // in a config, a relative path counts from its folder
		fmt.Fprintf(b, "tls.ca_file = %q\n", cmp.Or(path, t.CAFile))
	}
	if t.Fingerprint != (link.Fingerprint{}) {
		fmt.Fprintf(b, "tls.fingerprint = %q\n", t.Fingerprint)
	}
	if t.ServerName != "" {
		fmt.Fprintf(b, "tls.server_name = %q\n", t.ServerName)
	}
	if t.RSAKeyExchange {
		b.WriteString("tls.rsa_key_exchange = true\n")
	}
}

// stableName returns the name under by-id, which survives replugging, if there is one.
func stableName(device string) string {
	info, err := os.Stat(device)
	names, _ := filepath.Glob("/dev/*/by-id/*") // the pattern is valid
	for _, name := range names {
		if other, otherErr := os.Stat(name); err == nil && otherErr == nil && os.SameFile(info, other) {
			return name
		}
	}
	return device
}
