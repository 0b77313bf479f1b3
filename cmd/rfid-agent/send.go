package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/console"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/web"
	"github.com/rfid-agent/rfid-agent/topics"
)

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "send READER COMMAND [key=value...]", Short: "Send one command and print its reply", Args: cobra.MinimumNArgs(2),
		Long: "Send one command and print its reply. With no config and no --agent, it goes to the only agent that is online.\n" +
			"It goes over HTTP if the config has no broker, or if --url is the agent's own http:// or https:// address.",
		Example: "  rfid-agent send dock read_tag tag=3074257BF7194E4000001A85 length=4\n  rfid-agent send dock set_gpio pins=1,2",
	}
	flags := addBrokerFlags(cmd)
	timeout := cmd.Flags().Duration("timeout", time.Minute, "how long to wait for the reply")
	cmd.RunE = func(cmd *cobra.Command, words []string) error {
		reader, command := words[0], words[1]
		if !topics.ValidName(reader) || !topics.ValidName(command) {
			return badInput{errors.New("the names of a reader and a command are letters, digits, - and _")}
		}
		args, err := console.Arguments(command, words[2:])
		if err != nil {
			return badInput{err}
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		reply, err := flags.send(ctx, reader, command, args)
		if err != nil {
			return err
		}
		fmt.Println(printable.Text(string(envelope.JSON(reply))))
		if reply.Error != nil {
			return errors.New(printable.Text(string(reply.Error.Code) + ": " + reply.Error.Message))
		}
		return nil
	}
	return cmd
}

func (f *brokerFlags) send(ctx context.Context, reader, command string, args map[string]any) (envelope.Reply, error) {
	if agent, err := f.httpAgent(); err != nil {
		return envelope.Reply{}, badInput{err}
	} else if agent != nil {
		return agent.Send(ctx, reader, command, args)
	}
	o, tree, err := f.resolve()
	if err == nil && tree.Agent == "" {
		tree.Agent, err = console.OnlyAgent(ctx, o, tree.Prefix)
	}
	if err != nil {
		return envelope.Reply{}, err
	}
	return console.Send(ctx, o, tree, reader, command, args)
}

// httpAgent returns nil if commands go through a broker.
func (f *brokerFlags) httpAgent() (_ *console.HTTPAgent, err error) {
	remote := strings.HasPrefix(f.url, "http://") || strings.HasPrefix(f.url, "https://")
	if f.url != "" && !remote {
		return nil, nil
	}
	var c *config.Config
	if remote && f.file.path == "" { // the default file's password is not for another agent
		c, err = config.Parse("", nil, os.Environ(), protocols.All...)
	} else {
		c, err = f.file.load()
	}
	if err != nil || !remote && c.MQTT.Enabled {
		return nil, err
	}
	if f.agent != "" || f.prefix != "" {
		return nil, errors.New("--agent and --prefix choose among a broker's agents; over HTTP, name the agent with --url")
	}
	agent := &console.HTTPAgent{Username: c.HTTP.Username, Transport: http.DefaultTransport}
	if agent.Password, err = c.HTTP.ReadPassword(); err != nil {
		return nil, err
	}
	if !remote {
		agent.URL, agent.Transport, err = web.Local(c.HTTP)
		return agent, err
	}
	if agent.URL, err = url.Parse(f.url); err != nil || agent.URL.Host == "" || agent.URL.User != nil {
		return nil, errors.New("--url must be such as http://192.0.2.7:9630, with the password in RFID_AGENT_HTTP__PASSWORD or the config")
	}
	return agent, nil
}
