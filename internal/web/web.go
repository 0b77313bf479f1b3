// Package web serves the metrics, the health checks and the read-only status page.
package web

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"embed"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// mostConnections keeps descriptor numbers low: the serial library cannot wait on one above 1023.
const mostConnections = 64

//go:embed page
var files embed.FS

// Agent is what is shown. Each request takes a copy and then writes it, so no viewer can slow the agent.
type Agent interface {
	Overview() envelope.Overview
	Metrics() http.Handler
}

// Server is a bound port.
type Server struct {
	listener net.Listener
	server   http.Server
	scheme   string
	login    *[sha256.Size]byte // nil when no password is asked for
}

// Listen binds the port, so that a clash shows before anything else starts.
func Listen(c config.HTTP, log *slog.Logger) (*Server, error) {
	s := &Server{scheme: "http", server: http.Server{
		ReadTimeout: 5 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 5 * time.Second, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}
	if c.PasswordFile != "" {
		var err error
		if c.Password, err = userfile.Secret(string(c.PasswordFile)); err != nil {
			return nil, fmt.Errorf("http.password_file: %w", err)
		}
	}
	if c.Password != "" {
		s.login = new(fingerprint(c.Username, c.Password))
	}
	l, err := net.Listen("tcp", c.Listen)
	if err != nil {
		return nil, fmt.Errorf("%w (is another agent running? http.listen moves the port, or --listen for the exporter)", err)
	}
	s.listener = netutil.LimitListener(l, mostConnections)
	if c.TLS.CertFile != "" {
		s.scheme = "https"
		s.listener = tls.NewListener(s.listener, &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			pair, err := c.TLS.Files().Load() // each time, to pick up a renewal
			return &pair, err
		}})
	}
	return s, nil
}

func fingerprint(user, password string) [sha256.Size]byte {
	return sha256.Sum256([]byte(user + ":" + password))
}

// URL is where the status page is.
func (s *Server) URL() string { return s.scheme + "://" + s.listener.Addr().String() }

// Serve answers requests until Close.
func (s *Server) Serve(a Agent) {
	page, _ := fs.Sub(files, "page") // it is embedded
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /metrics", a.Metrics())
	mux.HandleFunc("GET /overview.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(envelope.JSON(a.Overview())) // fails only if the viewer has gone
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		a.Overview() // it does not return from a stuck agent
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		o := a.Overview()
		if reasons := notReady(o); reasons != nil {
			http.Error(w, strings.Join(append(reasons, warnings(o)...), "\n"), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, strings.Join(append([]string{"ready"}, warnings(o)...), "\n"))
	})
	s.serve(mux)
}

// ServeMetrics answers only /metrics and /healthz, until Close.
func (s *Server) ServeMetrics(metrics http.Handler) {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	s.serve(mux)
}

func (s *Server) serve(routes http.Handler) {
	s.server.Handler = s.guard(routes)
	_ = s.server.Serve(s.listener) // it retries all but a closed listener
}

// Close drops the port and all connections.
func (s *Server) Close() {
	s.server.Close()
	s.listener.Close()
}

func (s *Server) guard(next http.Handler) http.Handler {
	onLoopback := s.listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		user, password, _ := r.BasicAuth()
		given := fingerprint(user, password)
		switch {
		case onLoopback && !isLoopback(r.Host): // a web page elsewhere, reaching in through a rebound DNS name
			http.Error(w, "unexpected Host header: use localhost or 127.0.0.1", http.StatusForbidden)
		case s.login != nil && r.URL.Path != "/healthz" && subtle.ConstantTimeCompare(given[:], s.login[:]) == 0:
			w.Header().Set("WWW-Authenticate", `Basic realm="rfid-agent", charset="UTF-8"`)
			http.Error(w, "a password is needed", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func isLoopback(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.EqualFold(host, "localhost") || net.ParseIP(strings.Trim(host, "[]")).IsLoopback()
}

func notReady(o envelope.Overview) (reasons []string) {
	if !o.Broker.Connected || o.Broker.Problem != "" {
		reasons = append(reasons, "broker: "+cmp.Or(o.Broker.Problem, "connecting"))
	}
	if o.Spool.Degraded != "" {
		reasons = append(reasons, "spool: "+o.Spool.Degraded)
	}
	for _, r := range o.Readers {
		if r.State != envelope.Online {
			reasons = append(reasons, fmt.Sprintf("reader %q: %s", r.Name, cmp.Or(r.LastError, "connecting")))
		}
	}
	return reasons
}

// warnings lists what is wrong without stopping the reads.
func warnings(o envelope.Overview) (lines []string) {
	for _, refusal := range o.Broker.Refused {
		lines = append(lines, "warning: "+refusal)
	}
	if o.Broker.Lag != "" {
		lines = append(lines, "warning: "+o.Broker.Lag)
	}
	return lines
}
