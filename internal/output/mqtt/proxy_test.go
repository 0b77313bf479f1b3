package mqtt

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// socks5 starts a SOCKS 5 proxy (RFC 1928) that lets in only one user (RFC 1929), and leads only to one host name.
func socks5(t *testing.T, user, password string) (addr string) {
	return serve(t, func(conn net.Conn) {
		read := func(n int) []byte {
			data := make([]byte, n)
			_, _ = io.ReadFull(conn, data)
			return data
		}
		counted := func(skip int) string { return string(read(int(read(skip + 1)[skip]))) }
		const version, withPassword, failure = 5, 2, 1
		counted(1) // the methods
		_, _ = conn.Write([]byte{version, withPassword})
		if gotUser, gotPassword := counted(1), counted(0); gotUser != user || gotPassword != password {
			_, _ = conn.Write([]byte{1, failure})
			return
		}
		_, _ = conn.Write([]byte{1, 0})
		host, port := counted(4), binary.BigEndian.Uint16(read(2))
		upstream, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			return
		}
		defer upstream.Close()
		if host != "localhost" {
			t.Errorf("asked for %q", host)
		}
		_, _ = conn.Write([]byte{version, 0, 0, 1, 0, 0, 0, 0, 0, 0})
		go func() { _, _ = io.Copy(conn, upstream) }()
		_, _ = io.Copy(upstream, conn)
	})
}

// onlyTo is a network in which only one address can be reached.
type onlyTo string

func (only onlyTo) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if address != string(only) {
		return nil, fmt.Errorf("no route to %s", address)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

func TestProxies(t *testing.T) {
	t.Parallel()
	proxies := map[string]string{"http": brokertest.Tinyproxy(t, "gw1", "s3cret").Addr, "socks5": socks5(t, "gw1", "s3cret")}
	ca := brokertest.NewAuthority(t)
	for scheme, config := range map[string]string{
		"mqtt": "", "mqtts": ca.Listener(), "ws": "protocol websockets", "wss": "protocol websockets\n" + ca.Listener(),
	} {
		server := brokertest.Mosquitto(t, config)
		for kind, addr := range proxies {
			t.Run(scheme+" through "+kind, func(t *testing.T) {
				o := options(scheme + "://" + strings.Replace(server.Addr, "127.0.0.1", "localhost", 1))
				if kind == "http" { // tinyproxy might look the name up as ::1
					o.URL = scheme + "://" + server.Addr
				}
				if strings.Contains(config, "certfile") {
					o.TLS = remote.TLS{CAFile: ca.File, ServerName: "broker.test"}
				}
				o.Dialer, o.Proxy = onlyTo(addr), kind+"://gw1:s3cret@"+addr
				s, r := brokertest.Subscribe(t, server.OpenAddr, "ev/#"), newRig(t, o).start()
				r.add(50, 1)
				r.awaitAll(s)

				o.Proxy = kind + "://gw1:s3cret-not@" + addr
				if _, err := Dial(t.Context(), o.Options); err == nil || !strings.Contains(err.Error(), "login") || strings.Contains(err.Error(), "s3cret") {
					t.Errorf("with the wrong password: %v", err)
				}
			})
		}
	}

	gone := testenv.FreeAddress(t)
	for want, proxy := range map[string]string{
		"cannot reach it": "http://" + gone, "check that it allows CONNECT to " + gone: "http://gw1:s3cret@" + proxies["http"],
		"does not answer in HTTP": "http://" + serve(t, func(net.Conn) {}),
	} {
		if _, err := Dial(t.Context(), Options{URL: "mqtt://" + gone, Proxy: proxy}); !errors.Is(err, errProxy) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
