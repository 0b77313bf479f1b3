package probe

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"go.bug.st/serial"

	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
)

// port is a place on this machine where a reader may be.
type port struct{ address, about string }

// ListPorts writes this machine's serial ports, and its input devices that can type. It opens none of them.
func ListPorts(w io.Writer) error {
	if runtime.GOOS == "linux" { // where the serial library would open each port, and set it up
		return writePorts(w, linuxPorts(os.DirFS("/")))
	}
	names, err := serial.GetPortsList()
	if err != nil {
		return err
	}
	var ports []port
	for _, name := range names {
		ports = append(ports, port{name, "serial port"})
	}
	return writePorts(w, ports)
}

func writePorts(w io.Writer, ports []port) error {
	if ports == nil {
		_, err := fmt.Fprintln(w, "This machine has no serial port and no input device that types. For a reader on the network, give tcp://HOST.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ADDRESS\tWHAT")
	for _, p := range ports {
		fmt.Fprintf(table, "%s\t%s\n", printable.Text(p.address), printable.Text(p.about))
	}
	return table.Flush()
}

func linuxPorts(root fs.FS) (ports []port) {
	read := func(name string) string {
		text, _ := fs.ReadFile(root, name) // what is not there is not known
		return strings.TrimSpace(string(text))
	}
	for _, dir := range glob(root, "sys/class/tty/*") {
		name := path.Base(dir)
		_, err := fs.Stat(root, dir+"/device")
		if unfitted := read(dir+"/type") == "0"; err == nil && !unfitted || strings.HasPrefix(name, "rfcomm") {
			ports = append(ports, port{lastingName(root, "serial", name, "/dev/"+name), "serial port " + name})
		}
	}
	for _, dir := range glob(root, "sys/class/input/event*") {
		if name := path.Base(dir); typesDigits(read(dir + "/device/capabilities/key")) {
			about := cmp.Or(read(dir+"/device/name"), name) + ", which types"
			ports = append(ports, port{"input://" + lastingName(root, "input", name, "/dev/input/"+name), about})
		}
	}
	return ports
}

func glob(root fs.FS, pattern string) []string {
	names, _ := fs.Glob(root, pattern) // the patterns are valid
	return names
}

// lastingName returns a device's name under by-id, which survives replugging, or else the plain one.
func lastingName(root fs.FS, class, device, plain string) string {
	for _, name := range glob(root, "dev/"+class+"/by-id/*") {
		if target, err := fs.ReadLink(root, name); err == nil && path.Base(target) == device {
			return "/" + name
		}
	}
	return plain
}

// typesDigits reads the kernel's bitmap of keys, which is hex words with the lowest last.
func typesDigits(bitmap string) bool {
	words := strings.Fields(bitmap)
	slices.Reverse(words)
	has := func(code int) bool {
		if code/strconv.IntSize >= len(words) {
			return false
		}
		word, _ := strconv.ParseUint(words[code/strconv.IntSize], 16, 64)
		return word&(1<<(code%strconv.IntSize)) != 0
	}
	const topRowOne, keypadOne = 2, 79
	return has(topRowOne) || has(keypadOne)
}
