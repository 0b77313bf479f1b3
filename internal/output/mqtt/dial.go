package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/gorilla/websocket"

	"github.com/rfid-agent/rfid-agent/internal/rawio"
)

// dial opens the stream that carries MQTT: TCP, perhaps through a proxy, and on it TLS or a WebSocket.
func (e *endpoint) dial(ctx context.Context) (net.Conn, error) {
	if e.webSocket {
		return e.dialWebSocket(ctx)
	}
	conn, err := e.dialTCP(ctx, e.url.Host)
	if err != nil || e.tls == nil {
		return conn, err
	}
	secure := tls.Client(conn, e.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

func (e *endpoint) dialTCP(ctx context.Context, address string) (net.Conn, error) {
	if e.proxy != nil {
		return dialThrough(ctx, e.proxy, e.dialer, address)
	}
	conn, err := e.dialer.DialContext(ctx, "tcp", address)
	return rawio.Conn(conn), err
}

func (e *endpoint) dialWebSocket(ctx context.Context) (net.Conn, error) {
	stopWatching := func() bool { return true }
	dialer := websocket.Dialer{TLSClientConfig: e.tls, Subprotocols: []string{"mqtt"}}
	dialer.NetDial = func(_, address string) (net.Conn, error) {
		conn, err := e.dialTCP(ctx, address)
		if err == nil {
			stopWatching = context.AfterFunc(ctx, func() { conn.Close() }) // the library would heed only a deadline
		}
		return conn, err
	}
	if e.proxy == nil {
		dialer.Proxy = http.ProxyFromEnvironment
	}
	conn, response, err := dialer.Dial(e.url.String(), nil)
	stopWatching()
	if response != nil {
		response.Body.Close()
	}
	if err != nil {
		return nil, err
	}
	return &webSocketStream{Conn: conn.NetConn(), socket: conn}, nil
}

// webSocketStream joins a WebSocket's messages into a stream of bytes.
type webSocketStream struct {
	net.Conn
	socket  *websocket.Conn
	message io.Reader // the one being read
}

func (s *webSocketStream) Write(p []byte) (int, error) {
	if err := s.socket.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *webSocketStream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if s.message == nil {
			_, s.message, err = s.socket.NextReader()
		} else if n, err = s.message.Read(p); errors.Is(err, io.EOF) {
			s.message, err = nil, nil
		}
	}
	return n, err
}
