//go:build !linux

package rawio

import (
	"net"
	"time"
)

// Conn returns c.
func Conn(c net.Conn) net.Conn { return c }

// Pause does nothing.
func Pause(time.Duration) {}
