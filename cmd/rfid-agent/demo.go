package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/console"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/broker"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/service"
	"github.com/rfid-agent/rfid-agent/readers"
)

const demoAdvice = `Simulated readers are publishing. Tags walk through the portal from the zone "outside"
to "inside", and a rule lights the dock's lamp for each. The status page is at %s
In another terminal, try:

  rfid-agent watch%[2]s
  rfid-agent send dock write_tag tag=%[3]s data=CAFE%[2]s
  rfid-agent send dock read_tag tag=%[3]s length=2%[2]s
  rfid-agent send pen read_tag tag=%[4]s length=4%[2]s
  rfid-agent send dock locate zone=inside%[2]s
  mosquitto_sub -L 'mqtt://%[5]s/rfid/demo/+/tags'

`

const demoConfig = `agent.id = "demo"
agent.data_dir = %q
mqtt.url = %q
mqtt.metrics_interval = "2s"
http.listen = %q
commands.allow = %q
log.level = "warn"
`

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Run the agent with a broker and a simulated reader of each protocol, all built in", Args: cobra.NoArgs,
	}
	duration := cmd.Flags().Duration("duration", 0, "end after this long")
	mqttListen := cmd.Flags().String("mqtt-listen", "127.0.0.1:1883", "the broker's `HOST:PORT`")
	httpListen := cmd.Flags().String("http-listen", "127.0.0.1:9630", "the status page's `HOST:PORT`")
	allow := cmd.Flags().String("allow", "write", "the highest `LEVEL` of command that may run")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, cancel := context.WithCancel(cmd.Context())
		if *duration > 0 {
			cancel()
			ctx, cancel = context.WithTimeout(cmd.Context(), *duration)
		}
		defer cancel()
		b, err := broker.Start(demo.FreeUnless(cmd.Flags().Changed("mqtt-listen"), *mqttListen))
		if err != nil {
			return err
		}
		defer b.Close()
		dir, err := os.MkdirTemp("", "rfid-agent-demo-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		site, err := demo.Open()
		if err != nil {
			return err
		}
		defer site.Close()

		page := demo.FreeUnless(cmd.Flags().Changed("http-listen"), *httpListen)
		head := fmt.Sprintf(demoConfig, dir, "mqtt://"+b.Addr(), page, *allow)
		c, err := config.Parse("demo", []byte(head+site.Config), nil, protocols.All...)
		if err != nil {
			return badInput{err}
		}
		w, err := console.Watch(cmd.Context(), c.Broker(), c.Topics(), "+")
		if err != nil {
			return err
		}
		s, err := service.Start(c, starter(nil))
		if err != nil {
			return err
		}
		fmt.Printf(demoAdvice, s.Page, " --url "+c.MQTT.URL, demo.UHFTag, demo.HFTag, b.Addr())
		return errors.Join(w.Print(ctx, os.Stdout, os.Stderr, false), s.Stop())
	}
	return cmd
}

func simulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "simulate PROTOCOL", Short: "Run one simulated reader, and print its config table", Args: cobra.ExactArgs(1),
		Long: "Run one simulated reader on a pseudo-terminal or a TCP port, and print its config table.\n" +
			"Type one of these, and Enter, to cause it: " + demo.FaultNames + ".",
	}
	listen := cmd.Flags().String("listen", "", "be a serial server on `HOST:PORT`")
	path := cmd.Flags().String("pty", "", "be a serial device, with a symlink at `PATH` (the default, in a temporary folder)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		p, err := findProtocol(args[0])
		switch {
		case err != nil:
			return err
		case *listen != "" && *path != "":
			return badInput{errors.New("give --listen or --pty, not both")}
		case *listen == "" && (runtime.GOOS == "windows" || *path == "" && !p.Takes(readers.Serial) && !p.OnBus()):
			*listen = "127.0.0.1:0"
		case *listen == "" && *path == "":
			dir, err := os.MkdirTemp("", "rfid-agent-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(dir)
			*path = filepath.Join(dir, p.Name)
		}
		r, err := demo.Simulate(p, *listen, *path)
		if err != nil {
			return err
		}
		defer r.Close()
		fmt.Print(r.Table(p.Name))
		go r.InjectFaults(os.Stdin, os.Stderr)
		<-cmd.Context().Done()
		return nil
	}
	return cmd
}
