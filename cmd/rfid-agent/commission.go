package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/decode"
	"github.com/rfid-agent/rfid-agent/internal/cli/probe"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

func findProtocol(name string) (*readers.Protocol, error) {
	p, err := protocols.Find(name)
	if err != nil {
		return nil, badInput{fmt.Errorf("PROTOCOL %w", err)}
	}
	return p, nil
}

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "probe ADDRESS", Short: "Find a reader's protocol and speed, and print its config table", Args: cobra.ExactArgs(1),
		Example: "  rfid-agent probe /dev/ttyUSB0 >> config.toml\n  rfid-agent probe can://can0 --node 235",
	}
	e := link.Endpoint{Name: "probe"}
	cmd.Flags().IntVar(&e.Baud, "baud", 0, "try only this speed")
	cmd.Flags().Uint8Var(&e.Node, "node", 235, "CAN: the reader's J1939 address")
	cmd.Flags().Uint8Var(&e.Source, "source", 20, "CAN: the address to claim")
	cmd.Flags().IntVar(&e.Bitrate, "bitrate", 250000, "SLCAN: the bus's bit rate")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := e.Address.UnmarshalText([]byte(args[0])); err != nil {
			return badInput{fmt.Errorf("ADDRESS %w", err)}
		}
		if e.Node > 253 || e.Source > 253 || e.Node == e.Source {
			return badInput{errors.New("--node and --source must be two addresses from 0 to 253")}
		}
		e.Neighbours = []byte{e.Node}
		dialer := link.Dialer{Identity: "probe", Log: slog.New(slog.DiscardHandler)}
		found, err := probe.Run(cmd.Context(), &dialer, e, func(protocol string, baud int) {
			if e.Address.HasBaud() {
				protocol += fmt.Sprintf(" at %d baud", baud)
			}
			fmt.Fprintln(os.Stderr, "trying", protocol)
		})
		if err == nil {
			fmt.Print("\n", found.Table())
		}
		return err
	}
	return cmd
}

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "decode PROTOCOL FILE", Short: "Explain a trace or a candump log, frame by frame", Args: cobra.ExactArgs(2)}
	var o decode.Options
	cmd.Flags().StringVar(&o.Source, "reader", "", "the reader's `NAME`, or its bus, if the file has several")
	cmd.Flags().Uint8Var(&o.Host, "source", 20, "candump: the J1939 address that sends the commands")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if o.Protocol, err = findProtocol(args[0]); err != nil {
			return err
		}
		log, err := os.ReadFile(args[1])
		if err != nil {
			return err
		}
		lines, err := decode.Lines(log, o)
		if err != nil {
			return badInput{fmt.Errorf("%s: %w", args[1], err)}
		}
		decode.Write(os.Stdout, o.Protocol, lines)
		return nil
	}
	return cmd
}

func commandsCommand() *cobra.Command {
	return &cobra.Command{
		Use: "commands [PROTOCOL]", Short: "List the commands and their arguments", Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				for _, p := range protocols.All {
					fmt.Printf("== %s ==\n\n%s\n", p.Name, catalog.Text(p))
				}
				return nil
			}
			p, err := findProtocol(args[0])
			if err == nil {
				fmt.Print(catalog.Text(p))
			}
			return err
		},
	}
}
