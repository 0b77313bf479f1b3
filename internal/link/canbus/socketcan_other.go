//go:build !linux

package canbus

import "fmt"

func openSocketCAN(name string) (port, error) {
	return nil, fmt.Errorf("open %s: SocketCAN exists only on Linux (use an SLCAN adapter and an slcan:// address)", name)
}
