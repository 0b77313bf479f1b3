package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/agent"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/web"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "run", Short: "Run the agent; SIGHUP reloads its readers and rules", Args: cobra.NoArgs}
	file := configFlag(cmd)
	traceFile := cmd.Flags().String("trace", "", "also log every byte or CAN frame to `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		c, err := file.loadAgent()
		if err != nil {
			return err
		}
		limitCores(len(c.Readers))
		var t *trace.Writer
		if *traceFile != "" {
			out, openErr := os.OpenFile(*traceFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
			if openErr != nil {
				return openErr
			}
			t = trace.NewWriter(out)
			defer func() { err = errors.Join(err, t.Close(), out.Close()) }()
		}
		s, err := startService(c, t)
		if err != nil {
			return err
		}
		s.log.Info("started", "version", buildVersion(), "agent", c.Agent.ID, "readers", len(c.Readers), "page", s.page)
		s.serve(cmd.Context(), hangups, file)
		s.log.Info("stopping")
		return s.stop()
	}
	return cmd
}

// limitCores runs Go code on one core for each 32 readers, unless GOMAXPROCS says otherwise. With a spare
// core, each hand-off between goroutines wakes a thread: a third of the CPU for reads that come one by one.
func limitCores(readers int) {
	const readersPerCore = 32
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.SetDefaultGOMAXPROCS()
		runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), 1+readers/readersPerCore))
	}
}

// service is an agent with its web server.
type service struct {
	agent *agent.Agent
	web   *web.Server // nil if it is off
	page  string
	log   *slog.Logger
}

func startService(c *config.Config, t *trace.Writer) (_ *service, err error) {
	s := &service{log: newLogger(c.Log), page: "off"}
	s.logWarnings(c)
	if c.HTTP.Listen != "" {
		if s.web, err = web.Listen(c.HTTP, s.log); err != nil {
			return nil, err
		}
		s.page = s.web.URL()
	}
	if s.agent, err = agent.Start(c, buildVersion(), s.log, t); err != nil {
		return nil, err
	}
	if s.web != nil {
		go s.web.Serve(s.agent)
	}
	return s, nil
}

func (s *service) logWarnings(c *config.Config) {
	for _, warning := range c.Warnings {
		s.log.Warn("doubtful config", "problem", warning)
	}
}

func (s *service) stop() error {
	if s.web != nil {
		defer s.web.Close()
	}
	return s.agent.Stop()
}

// serve reloads on request and keeps systemd informed, until ctx ends.
func (s *service) serve(ctx context.Context, hangups <-chan os.Signal, file *configFile) {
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
			s.reload(file)
		case <-watchdog:
			s.agent.Overview() // it does not return from a stuck agent
			notify(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			notify(daemon.SdNotifyStopping)
			return
		}
	}
}

func (s *service) reload(file *configFile) {
	next, err := file.loadAgent()
	if err != nil {
		for problem := range strings.SplitSeq(err.Error(), "\n") {
			s.log.Error("reload refused, and nothing changed", "problem", problem)
		}
		return
	}
	s.logWarnings(next)
	limitCores(len(next.Readers))
	if keys := s.agent.Reload(next); keys != nil {
		s.log.Warn("these keys need a restart", "keys", strings.Join(keys, ", "))
	}
	s.log.Info("reloaded", "readers", len(next.Readers))
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check", Short: "Check the config, and list every problem with its line and a fix", Args: cobra.NoArgs}
	file := configFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		c, err := file.loadAgent()
		if err != nil {
			return err
		}
		for _, warning := range c.Warnings {
			fmt.Fprintln(os.Stderr, "warning:", warning)
		}
		where := "under " + c.Topics().Own("#")
		if !c.HasOwnTopics() {
			where = "to " + c.MQTT.Profile
		}
		fmt.Printf("ok: agent %s publishes %s\n", c.Agent.ID, where)
		for _, r := range c.Readers {
			fmt.Printf("  reader %s: %s at %s, allows %s\n", r.Name, r.Protocol.Name, r.Address, r.Allow)
		}
		if c.Location.Enabled {
			fmt.Println("  zones:", strings.Join(c.Zones(), ", "))
		}
		if len(c.Rules) > 0 {
			fmt.Println("  rules:", len(c.Rules))
		}
		return nil
	}
	return cmd
}

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "health", Short: "Ask the agent on this machine whether it works, for a container's health check", Args: cobra.NoArgs}
	file := configFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		c, err := file.load()
		if err != nil {
			return err
		}
		host, port, err := net.SplitHostPort(c.HTTP.Listen)
		if err != nil {
			return badInput{errors.New("http.listen is off, so there is nothing to ask")}
		}
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		scheme := "http://"
		if c.HTTP.TLS.CertFile != "" {
			scheme = "https://"
		}
		// The certificate is for the machine's public name, and nothing secret is sent or trusted here.
		client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
		response, err := client.Get(scheme + net.JoinHostPort(host, port) + "/healthz")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return errors.New("the agent answered " + response.Status)
		}
		fmt.Println("ok")
		return nil
	}
	return cmd
}
