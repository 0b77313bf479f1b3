package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/agent"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/service"
	"github.com/rfid-agent/rfid-agent/internal/web"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "run", Short: "Run the agent; SIGHUP reloads its readers and rules", Args: cobra.NoArgs}
	file := configFlag(cmd)
	traceFile := cmd.Flags().String("trace", "", "also log every byte or CAN frame to `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var t *trace.Writer
		if *traceFile != "" {
			out, openErr := os.OpenFile(*traceFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
			if openErr != nil {
				return openErr
			}
			t = trace.NewWriter(out)
			defer func() { err = errors.Join(err, t.Close(), out.Close()) }()
		}
		load := func() (*config.Config, error) {
			c, err := file.loadAgent()
			if err == nil {
				tuneRuntime(len(c.Readers))
			}
			return c, err
		}
		return service.Run(cmd.Context(), load, starter(t))
	}
	return cmd
}

// starter starts agents of this version. The trace may be nil.
func starter(t *trace.Writer) service.StartFunc {
	return func(c *config.Config, log *slog.Logger) (service.Agent, error) {
		return agent.Start(c, buildVersion(), log, t)
	}
}

// tuneRuntime runs Go code on one core for each 32 readers, unless GOMAXPROCS says otherwise. With a spare
// core, each hand-off between goroutines wakes a thread, which costs more than the work does.
// With many readers it also lets the heap grow less between collections, unless GOGC is set.
func tuneRuntime(readers int) {
	const readersPerCore = 32
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.SetDefaultGOMAXPROCS()
		runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), 1+readers/readersPerCore))
	}
	if os.Getenv("GOGC") == "" && readers >= readersPerCore {
		debug.SetGCPercent(20)
	}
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
		fmt.Printf("ok: agent %s %s\n", c.Agent.ID, describeOutputs(c))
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

func describeOutputs(c *config.Config) string {
	publishes, posts := "publishes under "+c.Topics().Own("#"), "posts to "+webhook.Origin(c.Webhook.URL)
	if !c.HasOwnTopics() {
		publishes = "publishes to " + c.MQTT.Profile
	}
	switch {
	case c.Webhook.URL == "":
		return publishes
	case c.MQTT.Enabled:
		return publishes + ", and " + posts
	}
	return fmt.Sprintf("%s, and has no broker; commands over HTTP may go up to %s", posts, c.HTTP.Allow)
}

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "health", Short: "Ask the agent on this machine whether it works, for a container's health check", Args: cobra.NoArgs}
	file := configFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		c, err := file.load()
		if err != nil {
			return err
		}
		base, transport, err := web.Local(c.HTTP)
		if err != nil {
			return badInput{err}
		}
		client := http.Client{Timeout: 5 * time.Second, Transport: transport}
		response, err := client.Get(base.String() + "/healthz")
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
