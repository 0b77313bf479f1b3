package mqtt

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"golang.org/x/net/proxy"
)

var errProxy = errors.New("no way through the proxy")

// dialThrough has a proxy connect to an address. The proxy looks up the name.
func dialThrough(ctx context.Context, via *url.URL, dialer Dialer, address string) (net.Conn, error) {
	conn, err := dialer.DialContext(ctx, "tcp", via.Host)
	if err != nil {
		return nil, fmt.Errorf("%w %s: cannot reach it: %s", errProxy, via.Host, withoutAddresses(err))
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	tunnel := tunnelSOCKS
	if via.Scheme == "http" {
		tunnel = tunnelHTTP
	}
	if err := tunnel(conn, via, address); err != nil {
		conn.Close()
		return nil, fmt.Errorf("%w %s: %w", errProxy, via.Host, err)
	}
	return conn, nil
}

func tunnelHTTP(conn net.Conn, via *url.URL, address string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if user := via.User; user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return errors.New(withoutAddresses(err))
	}
	// The broker says nothing until it is spoken to, so the buffer takes none of its bytes.
	const maxHeader = 64 << 10
	header := bufio.NewReader(io.LimitReader(conn, maxHeader))
	response, err := http.ReadResponse(header, request) //nolint:bodyclose // the body is the tunnel
	switch {
	case err != nil:
		return errors.New("it does not answer in HTTP (check the scheme and port in mqtt.proxy)")
	case response.StatusCode == http.StatusProxyAuthRequired, response.StatusCode == http.StatusUnauthorized:
		return errors.New("it refused the login (write mqtt.proxy as http://user:password@host:port)")
	case response.StatusCode/100 != 2:
		return fmt.Errorf("it answered %q (check that it allows CONNECT to %s, and can reach that)", clip(response.Status), address)
	}
	return nil
}

func tunnelSOCKS(conn net.Conn, via *url.URL, address string) error {
	socks, err := proxy.FromURL(via, connected{conn})
	if err == nil {
		_, err = socks.Dial("tcp", address)
	}
	if err != nil {
		return fmt.Errorf("%s (check the login in mqtt.proxy, and that the proxy can reach %s)", withoutAddresses(err), address)
	}
	return nil
}

// connected is a dialer that has dialled already.
type connected struct{ conn net.Conn }

func (c connected) Dial(_, _ string) (net.Conn, error) { return c.conn, nil }
