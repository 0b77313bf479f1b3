// Package resolve dials as net.Dialer does, and also finds .local names by multicast DNS,
// which a static binary cannot leave to the system.
package resolve

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"time"
)

// headStart is the time that the hosts file and DNS have to themselves. Some sites serve .local names by DNS.
const headStart = 500 * time.Millisecond

// Dialer opens connections. The zero value has no timeout.
type Dialer struct {
	Timeout time.Duration // for the name and the connection together
}

// DialContext is that of net.Dialer.
func (d Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: d.Timeout}
	host, port, err := net.SplitHostPort(address)
	if err != nil || !isLocal(host) {
		return dialer.DialContext(ctx, network, address)
	}
	if d.Timeout > 0 {
		dialer.Deadline = time.Now().Add(d.Timeout)
	}
	addrs, err := lookUp(ctx, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	var first error
	for i, addr := range addrs {
		dialer.Timeout = d.Timeout / time.Duration(len(addrs)-i) // so that a dead address leaves time for the next
		conn, err := dialer.DialContext(ctx, network, net.JoinHostPort(addr.Unmap().String(), port))
		if err == nil {
			return conn, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// isLocal is true of portal.local, and not of longer names such as those of Kubernetes, which are DNS's alone.
func isLocal(host string) bool {
	label, domain, _ := strings.Cut(strings.TrimSuffix(host, "."), ".")
	return label != "" && strings.EqualFold(domain, "local")
}

// lookUp returns the first answer of the system's resolver and multicast DNS.
func lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, headStart+queryTime)
	defer cancel()
	answers, systemFailed := make(chan []netip.Addr, 3), make(chan struct{}) // room for the system, IPv4 and IPv6
	go func() {
		if addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host); err == nil {
			answers <- addrs
		} else {
			close(systemFailed)
		}
	}()
	start, failed := time.After(headStart), systemFailed
	for {
		select {
		case addrs := <-answers:
			return addrs, nil
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return nil, ctx.Err()
			}
			return nil, &net.DNSError{Name: host, IsNotFound: true, Err: "no such host in DNS, and no answer by " +
				"multicast DNS, which reaches only this machine's own networks (a container needs the host's)"}
		case <-failed:
		case <-start:
		}
		start, failed = nil, nil
		query(ctx, host, answers)
	}
}
