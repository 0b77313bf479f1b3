// Package web serves the metrics, the health checks, the read-only status page, and commands.
package web

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

// mostConnections keeps descriptor numbers low: the serial library cannot wait on one above 1023.
const mostConnections = 64

const writeTimeout = 10 * time.Second

// Agent is what is shown. Each request takes a copy and then writes it, so no viewer can slow the agent.
type Agent interface {
	Overview() envelope.Overview
	TagsInView(envelope.TagQuery) (envelope.TagsInView, error)
	Metrics() http.Handler
	CommandOverHTTP(c output.Command, client string)
}

// Server is a bound port.
type Server struct {
	listener net.Listener
	server   http.Server
	scheme   string
	login    *login // nil when no password is asked for

	takesCommands bool
}

// Listen binds the port, so that a clash shows before anything else starts.
func Listen(c config.HTTP, log *slog.Logger) (*Server, error) {
	s := &Server{scheme: "http", server: http.Server{
		ReadTimeout: 5 * time.Second, WriteTimeout: writeTimeout, IdleTimeout: 5 * time.Second, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}
	password, err := c.ReadPassword()
	if err != nil {
		return nil, err
	}
	if password != "" {
		s.login, s.takesCommands = newLogin(c.Username, password), c.Allow > readers.None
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

// URL is where the status page is.
func (s *Server) URL() string { return s.scheme + "://" + s.listener.Addr().String() }

// Serve answers requests until Close.
func (s *Server) Serve(a Agent) { s.serve(s.agentRoutes(a)) }

// ServeMetrics answers only /metrics and /healthz, until Close.
func (s *Server) ServeMetrics(metrics http.Handler) {
	s.serve(routes{
		"GET /metrics": metrics.ServeHTTP,
		"GET /healthz": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") },
	})
}

func (s *Server) serve(all routes) {
	mux := http.NewServeMux()
	for pattern, handler := range all {
		mux.Handle(pattern, handler)
		if path, ok := strings.CutPrefix(pattern, "POST "); ok { // or a GET would look for it among the page's files
			mux.HandleFunc("GET "+path, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Allow", http.MethodPost)
				http.Error(w, "use POST", http.StatusMethodNotAllowed)
			})
		}
	}
	s.server.Handler = s.guard(mux)
	_ = s.server.Serve(s.listener) // it retries all but a closed listener
}

// Close drops the port and all connections, after a moment for the replies that are on their way.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = s.server.Shutdown(ctx) // what is left is dropped
	s.server.Close()
	s.listener.Close()
}

func (s *Server) guard(next http.Handler) http.Handler {
	onLoopback := s.listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		switch {
		case onLoopback && !isLoopback(r.Host): // a web page elsewhere, reaching in through a rebound DNS name
			http.Error(w, "unexpected Host header: use localhost or 127.0.0.1", http.StatusForbidden)
		case s.login == nil || r.URL.Path == "/healthz" || s.login.admits(w, r):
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
