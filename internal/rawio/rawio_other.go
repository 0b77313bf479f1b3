//go:build !linux

package rawio

import "net"

// Conn returns c.
func Conn(c net.Conn) net.Conn { return c }
