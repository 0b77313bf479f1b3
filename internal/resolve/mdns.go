package resolve

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/net/ipv4"
)

const (
	queryTime     = 3 * time.Second
	queryInterval = time.Second
	ipv4Lead      = 100 * time.Millisecond // a reader with both kinds of address may serve only IPv4
	mdnsPort      = 5353
	largestPacket = 9000
)

// query asks on every interface until ctx ends, and offers each answer. These are the one-shot queries of
// RFC 6762, 5.1: a device answers to the port that asked, so port 5353 stays with the machine's own responder.
func query(ctx context.Context, host string, answers chan<- []netip.Addr) {
	name, err := dnsmessage.NewName(strings.TrimSuffix(host, ".") + ".")
	if err != nil {
		return // it is too long to be anyone's
	}
	for _, network := range []string{"udp4", "udp6"} {
		conn, err := net.ListenUDP(network, nil)
		if err != nil {
			continue // the machine does without this version of IP
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		go ask(ctx, conn, network == "udp6", name)
		go func() {
			if addrs := listen(conn, name); addrs != nil {
				answers <- addrs
			}
		}()
	}
}

func ask(ctx context.Context, conn *net.UDPConn, v6 bool, name dnsmessage.Name) {
	kind, group, wait := dnsmessage.TypeA, net.IPv4(224, 0, 0, 251), time.Duration(0)
	if v6 {
		kind, group, wait = dnsmessage.TypeAAAA, net.ParseIP("ff02::fb"), ipv4Lead
	}
	packet, err := (&dnsmessage.Message{Questions: []dnsmessage.Question{{Name: name, Type: kind, Class: dnsmessage.ClassINET}}}).Pack()
	for ; err == nil; wait = queryInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		interfaces, _ := net.Interfaces() // without any, nothing answers
		for _, on := range interfaces {
			const usable = net.FlagUp | net.FlagMulticast
			if on.Flags&(usable|net.FlagPointToPoint) == usable && (v6 || ipv4.NewPacketConn(conn).SetMulticastInterface(&on) == nil) {
				_, _ = conn.WriteToUDP(packet, &net.UDPAddr{IP: group, Port: mdnsPort, Zone: on.Name}) // another may have the device
			}
		}
	}
}

// listen returns the addresses in the first answer, or nil once conn is closed.
func listen(conn *net.UDPConn, name dnsmessage.Name) []netip.Addr {
	packet := make([]byte, largestPacket)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(packet)
		if err != nil {
			return nil
		}
		if addrs := addresses(packet[:n], name, from); addrs != nil {
			return addrs
		}
	}
}

// addresses returns those that a packet gives for a name, the sender's own first, since that one is known to be in reach.
func addresses(packet []byte, name dnsmessage.Name, from netip.AddrPort) (addrs []netip.Addr) {
	var p dnsmessage.Parser
	if head, err := p.Start(packet); err != nil || !head.Response || from.Port() != mdnsPort || p.SkipAllQuestions() != nil {
		return nil
	}
	for {
		record, err := p.Answer()
		if err != nil {
			return addrs
		}
		var addr netip.Addr
		switch body := record.Body.(type) {
		case *dnsmessage.AResource:
			addr = netip.AddrFrom4(body.A)
		case *dnsmessage.AAAAResource:
			if addr = netip.AddrFrom16(body.AAAA); addr.IsLinkLocalUnicast() {
				addr = addr.WithZone(from.Addr().Zone())
			}
		}
		switch {
		case !addr.IsValid() || !strings.EqualFold(record.Header.Name.String(), name.String()):
		case addr == from.Addr():
			addrs = slices.Insert(addrs, 0, addr)
		default:
			addrs = append(addrs, addr)
		}
	}
}
