package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/fleet"
	"github.com/rfid-agent/rfid-agent/internal/service"
	"github.com/rfid-agent/rfid-agent/internal/web"
)

func exporterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "exporter", Short: "Serve the metrics of every agent on a broker to Prometheus", Args: cobra.NoArgs,
		Example: "  rfid-agent exporter --url mqtts://broker.example.com --listen 127.0.0.1:9631",
	}
	flags := addBrokerFlags(cmd)
	cmd.Flags().Lookup("agent").Usage = "serve only the agent with this `ID`"
	listen := cmd.Flags().String("listen", "127.0.0.1:9631", "serve /metrics on `HOST:PORT`")
	maxAgents := cmd.Flags().Int("max-agents", fleet.DefaultMaxAgents, "the most agents to carry")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *maxAgents < 1 || *maxAgents > 100_000 {
			return badInput{errors.New("--max-agents must be from 1 to 100000")}
		}
		o, tree, err := flags.resolve()
		if err != nil {
			return err
		}
		tree.Agent = cmp.Or(flags.agent, "+") // a config file lends only its broker
		log, flushLog := service.NewLogger(config.Log{Level: "info"})
		defer flushLog()
		server, err := web.Listen(config.HTTP{Listen: *listen}, log)
		if err != nil {
			return err
		}
		defer server.Close()
		exporter := fleet.NewExporter(tree, *maxAgents, log)
		go server.ServeMetrics(exporter)
		log.Info("started", "version", buildVersion(), "page", server.URL()+"/metrics")
		exporter.Follow(cmd.Context(), o)
		return nil
	}
	return cmd
}
