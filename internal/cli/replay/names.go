package replay

import (
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// names matches the readers of a recording to those of the config.
type names struct {
	readers  []config.Reader
	fallback string            // the reader of the names that the config does not have
	known    map[string]string // by the name in the recording
}

func (n *names) find(recorded string) (string, error) {
	if name, ok := n.known[recorded]; ok {
		return name, nil
	}
	name := n.inConfig(recorded)
	if name == "" && n.fallback != "" {
		return n.fallback, nil
	}
	if len(n.readers) == 1 && n.fallback == "" { // it stands for the recording's reader, provided that there is only one
		for other := range n.known {
			return "", fmt.Errorf("has the readers %q and %q, and the config has only one; add the other, or give all reads to one with --reader %s",
				other, recorded, n.readers[0].Name)
		}
		name = n.readers[0].Name
	}
	switch {
	case name != "":
		n.known[recorded] = name
		return name, nil
	case recorded == "":
		return "", fmt.Errorf("names no reader, and the config has %d; choose one with --reader NAME", len(n.readers))
	}
	return "", fmt.Errorf("the reader %q is not in the config; add it, or choose one for its reads with --reader NAME", recorded)
}

// inConfig finds a reader by its name or, as ItemTest records it, by its host. It returns "" if there is none.
func (n *names) inConfig(recorded string) (name string) {
	for _, r := range n.readers {
		if r.Name == recorded {
			return r.Name
		} else if recorded != "" && strings.HasPrefix(r.Address.Target, recorded+":") {
			name = r.Name
		}
	}
	return name
}
