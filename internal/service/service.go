// Package service runs an agent as a process: with its log, its web server, reloads and systemd.
package service

import (
	"context"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/web"
)

// Agent is a running agent.
type Agent interface {
	web.Agent
	Reload(next *config.Config) (needRestart []string)
	Stop() error
}

// StartFunc starts an agent. It is given to this package, since package agent imports this one.
type StartFunc func(c *config.Config, log *slog.Logger) (Agent, error)

// Service is an agent with its web server.
type Service struct {
	Page string // the URL of the status page, or "off"

	agent    Agent
	web      *web.Server    // nil if it is off
	config   *config.Config // as it was read last
	log      *slog.Logger
	flushLog func()
}

// Run serves until ctx ends. It calls load at the start, and again at each SIGHUP and each Reload.
func Run(ctx context.Context, load func() (*config.Config, error), start StartFunc) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE) // or the agent would end with whatever reads its log
	defer signal.Stop(brokenPipes)
	c, err := load()
	if err != nil {
		return err
	}
	s, err := Start(c, start)
	if err != nil {
		return err
	}
	callers := make(chan net.Conn)
	stopListening := serveReloads(string(c.Agent.DataDir), callers, s.log)
	s.log.Info("started", "version", s.agent.Overview().Version, "agent", c.Agent.ID, "readers", len(c.Readers), "page", s.Page)
	s.serve(ctx, hangups, callers, load)
	stopListening()
	s.log.Info("stopping")
	return s.Stop()
}

// Start starts an agent and its web server.
func Start(c *config.Config, start StartFunc) (_ *Service, err error) {
	s := &Service{config: c, Page: "off"}
	s.log, s.flushLog = NewLogger(c.Log)
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	s.logWarnings(c)
	if c.HTTP.Listen != "" {
		if s.web, err = web.Listen(c.HTTP, s.log); err != nil {
			return nil, err
		}
		s.Page = s.web.URL()
	}
	if s.agent, err = start(c, s.log); err != nil {
		return nil, err
	}
	if s.web != nil {
		go s.web.Serve(s.agent)
	}
	return s, nil
}

// Stop ends the agent, and then the web server.
func (s *Service) Stop() error {
	defer s.close()
	return s.agent.Stop()
}

func (s *Service) close() {
	if s.web != nil {
		s.web.Close()
	}
	s.flushLog()
}

func (s *Service) logWarnings(c *config.Config) {
	for _, warning := range c.Warnings {
		s.log.Warn("doubtful config", "problem", warning)
	}
}

// serve reloads on request and keeps systemd informed, until ctx ends.
func (s *Service) serve(ctx context.Context, hangups <-chan os.Signal, callers <-chan net.Conn, load func() (*config.Config, error)) {
	notify := func(state string) {
		if _, err := daemon.SdNotify(false, state); err != nil {
			s.log.Warn("cannot notify systemd", "error", err)
		}
	}
	notify(daemon.SdNotifyReady)
	limit, _ := daemon.SdWatchdogEnabled(false) // zero, and so no ticks, without a watchdog
	watchdog := time.Tick(limit / 3)
	for {
		select {
		case <-hangups:
			s.reload(load)
		case caller := <-callers:
			answer(caller, s.reload(load))
		case <-watchdog:
			s.agent.Overview() // it does not return from a stuck agent
			notify(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			notify(daemon.SdNotifyStopping)
			return
		}
	}
}
