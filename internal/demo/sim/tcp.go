package sim

import (
	"io"
	"net"
)

// ListenTCP makes the port a serial server, and returns its host:port.
func (p *Port) ListenTCP(address string) (string, error) {
	s := &tcpSocket{address: address}
	err := p.listen(s)
	return s.address, err
}

type tcpSocket struct {
	address  string
	listener net.Listener
}

func (s *tcpSocket) open(attach func(io.ReadWriteCloser)) error {
	l, err := net.Listen("tcp", s.address)
	if err != nil {
		return err
	}
	s.listener, s.address = l, l.Addr().String()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			attach(conn)
		}
	}()
	return nil
}

func (s *tcpSocket) close() {
	if s.listener != nil {
		s.listener.Close()
	}
}
