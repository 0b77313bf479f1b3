package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/decode"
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

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "decode PROTOCOL FILE", Short: "Explain a trace or a candump log, frame by frame", Args: cobra.ExactArgs(2),
	}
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
