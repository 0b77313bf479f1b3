package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/console"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/topics"
)

// brokerFlags say where watch and send find the agents.
type brokerFlags struct {
	tool               string
	file               *configFile
	url, prefix, agent string
}

func addBrokerFlags(cmd *cobra.Command) *brokerFlags {
	f := &brokerFlags{tool: cmd.Name(), file: configFlag(cmd)}
	cmd.Flags().StringVar(&f.url, "url", "", "the broker's `URL`, in place of the config's (default mqtt://127.0.0.1:1883)")
	cmd.Flags().StringVar(&f.prefix, "prefix", "", "the topic `PREFIX`, in place of the config's (default rfid)")
	cmd.Flags().StringVar(&f.agent, "agent", "", "the agent's `ID`, in place of the config's")
	return f
}

// resolve leaves the tree's agent empty unless a flag or a file names one.
func (f *brokerFlags) resolve() (o mqtt.Options, tree topics.Tree, err error) {
	var c *config.Config
	if f.url != "" && f.file.path == "" { // the default file's password is not for another broker
		c, err = config.Parse("", nil, append(os.Environ(), "RFID_AGENT_MQTT__URL="+f.url))
	} else {
		c, err = f.file.load()
	}
	if err != nil {
		return o, tree, badInput{err}
	}
	if !c.MQTT.Enabled && f.url == "" {
		return o, tree, badInput{fmt.Errorf("%s needs a broker, and mqtt.enabled is false; the agent's status page shows the latest events", f.tool)}
	}
	if err := c.RequireOwnTopics(f.tool); err != nil {
		return o, tree, badInput{err}
	}
	tree = topics.Tree{Prefix: cmp.Or(f.prefix, c.MQTT.Prefix), Agent: f.agent}
	if tree.Agent == "" && (f.file.path != "" || os.Getenv("RFID_AGENT_AGENT__ID") != "") {
		tree.Agent = c.Agent.ID
	}
	c.MQTT.URL = cmp.Or(f.url, c.MQTT.URL)
	return c.Broker(), tree, nil
}

func watchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch [READER]", Short: "Show events as a live table", Args: cobra.MaximumNArgs(1)}
	flags := addBrokerFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print each event as a line of JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		o, tree, err := flags.resolve()
		if err != nil {
			return err
		}
		tree.Agent = cmp.Or(tree.Agent, "+")
		w, err := console.Watch(cmd.Context(), o, tree, append(args, "+")[0])
		if err != nil {
			return err
		}
		return w.Print(cmd.Context(), os.Stdout, os.Stderr, *asJSON)
	}
	return cmd
}
