package platformtest

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/time/rate"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// The reason codes that the stand-ins use. A CONNACK's is turned into its 3.1.1 form where needed.
const (
	accepted       = 0x00
	unspecified    = 0x80
	badVersion     = 0x84
	notAuthorized  = 0x87
	topicInvalid   = 0x90
	quotaExceeded  = 0x97
	payloadInvalid = 0x99
)

// behaviour is what differs between the services. Its methods are called with the server's lock held.
type behaviour interface {
	connect(c *client, login packets.ConnectParams, ack *packets.Properties) (code byte)
	subscribe(c *client, filter string) (code byte)
	// publish acknowledges the message, or hangs up, or does neither.
	publish(c *client, m packets.Packet)
	// gone follows the end of an accepted connection. The will is nil after a DISCONNECT.
	gone(c *client, will *packets.Packet)
}

// server is the MQTT that all stand-ins share.
type server struct {
	t         testing.TB
	behaviour behaviour
	tls       *tls.Config // nil for plain MQTT
	authority *brokertest.Authority
	running   sync.WaitGroup

	mu                 sync.Mutex
	clients            []*client
	refusals           []string
	down, withholdAcks bool
	publishes          *rate.Limiter
	maxPayload         int // 0: no limit
}

func newServer(t testing.TB, b behaviour) *server {
	s := &server{t: t, behaviour: b, publishes: rate.NewLimiter(rate.Inf, 0)}
	t.Cleanup(func() {
		s.SetDown(true)
		s.running.Wait()
	})
	return s
}

// useTLS gives the server a certificate for this name and for 127.0.0.1.
func (s *server) useTLS(name string, clients tls.ClientAuthType) {
	s.authority = brokertest.NewAuthority(s.t)
	own, err := tls.LoadX509KeyPair(s.authority.Issue(name))
	s.must(err)
	trusted, err := userfile.Authorities(s.authority.File)
	s.must(err)
	s.tls = &tls.Config{Certificates: []tls.Certificate{own}, ClientAuth: clients, ClientCAs: trusted, SessionTicketsDisabled: true}
}

// CAFile returns the file of the authority that has issued the service's certificate.
func (s *server) CAFile() string { return s.authority.File }

// CertificateKeys returns the config lines for a new client certificate.
func (s *server) CertificateKeys(name string) []string {
	cert, key := s.authority.Issue(name)
	return []string{fmt.Sprintf("mqtt.tls.cert_file = %q", cert), fmt.Sprintf("mqtt.tls.key_file = %q", key)}
}

// profileKeys returns the config lines that choose a profile and trust the service.
func (s *server) profileKeys(profile string) []string {
	keys := []string{fmt.Sprintf("mqtt.profile = %q", profile)}
	if s.tls != nil {
		keys = append(keys, fmt.Sprintf("mqtt.tls.ca_file = %q", s.CAFile()))
	}
	return keys
}

func (s *server) Listen() string {
	listener := s.listen()
	s.running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			s.running.Go(func() { s.serve(s.secure(conn), "") })
		}
	})
	if s.tls != nil {
		return "mqtts://" + listener.Addr().String()
	}
	return "mqtt://" + listener.Addr().String()
}

func (s *server) listen() net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.t.Cleanup(func() { listener.Close() })
	return listener
}

func (s *server) DialContext(_ context.Context, _, address string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	near, far := net.Pipe()
	s.running.Go(func() { s.serve(s.secure(far), port) })
	return near, nil
}

func (s *server) secure(conn net.Conn) net.Conn {
	if s.tls == nil {
		return conn
	}
	return tls.Server(conn, s.tls)
}

// serve reads one connection to its end.
func (s *server) serve(conn net.Conn, port string) {
	c := &client{server: s, conn: conn, port: port, out: make(chan []byte, 4096), filters: map[string]bool{}}
	written := make(chan struct{})
	go func() {
		defer close(written)
		c.writeAll()
	}()
	s.locked(func() {
		s.clients = append(s.clients, c)
		if s.down {
			c.hangUp()
		}
	})
	for r := bufio.NewReader(conn); ; {
		p, err := readPacket(r, c.version)
		if err != nil {
			break
		}
		s.locked(func() { c.take(p) })
	}
	s.locked(c.hangUp)
	<-written
}

func (s *server) SetDown(down bool) {
	s.locked(func() {
		s.down = down
		for down && len(s.clients) > 0 {
			s.clients[0].hangUp()
		}
	})
}

func (s *server) WithholdAcks(on bool) { s.locked(func() { s.withholdAcks = on }) }
func (s *server) LimitRate(perSecond int) {
	s.locked(func() { s.publishes = quota(perSecond, time.Second) })
}
func (s *server) LimitPayload(bytes int) { s.locked(func() { s.maxPayload = bytes }) }
func (s *server) Refusals() []string     { return read(s, func() []string { return s.refusals }) }

// quota allows n in each period, and all of them at once.
func quota(n int, period time.Duration) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(float64(n)/period.Seconds()), n)
}

// refused notes a refusal, and returns its code.
func (s *server) refused(code byte, format string, args ...any) byte {
	s.refusals = append(s.refusals, fmt.Sprintf(format, args...))
	return code
}

// sessions returns the accepted connections that match.
func (s *server) sessions(match func(*client) bool) []*client {
	return slices.DeleteFunc(slices.Clone(s.clients), func(c *client) bool { return !c.accepted || !match(c) })
}

// deliver sends a message to each client that has subscribed to it.
func (s *server) deliver(m packets.Packet) {
	for _, c := range s.subscribers(m.TopicName) {
		c.deliver(m)
	}
}

func (s *server) subscribers(topic string) []*client {
	return s.sessions(func(c *client) bool {
		for filter := range c.filters {
			if matches(filter, topic) {
				return true
			}
		}
		return false
	})
}

func matches(filter, topic string) bool {
	wanted, levels := strings.Split(filter, "/"), strings.Split(topic, "/")
	for i, level := range wanted {
		if level == "#" {
			return true
		}
		if i == len(levels) || level != "+" && level != levels[i] {
			return false
		}
	}
	return len(wanted) == len(levels)
}

func (s *server) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func read[T any](s *server, get func() T) (value T) {
	s.locked(func() { value = get() })
	return value
}

func (s *server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
