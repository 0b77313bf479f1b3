package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/probe"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/readers"
)

// probeFlags is what the flags of probe and read say.
type probeFlags struct {
	endpoint    link.Endpoint
	protocol    string
	from        []string
	fingerprint string
}

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "probe [ADDRESS]", Short: "Find a reader's protocol and speed, and print its config table", Args: cobra.MaximumNArgs(1),
		Long: "Find a reader's protocol and speed, and print its config table.\n" +
			"With no address, list this machine's serial ports and input devices, without opening any.",
		Example: "  rfid-agent probe /dev/ttyUSB0 >> config.toml\n  rfid-agent probe can://can0 --node 235\n" +
			"  rfid-agent probe bt://00:02:C3:21:DE:FA --protocol baracoda",
	}
	given := addressFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return probe.ListPorts(os.Stdout)
		}
		search, err := given.search(args[0])
		if err != nil {
			return badInput{err}
		}
		ctx, release := visitContext(cmd)
		defer release()
		found, err := runSearch(ctx, search)
		if err == nil {
			fmt.Print("\n", found.Table())
		}
		return err
	}
	return cmd
}

// addressFlags adds the flags that say how to reach a reader.
func addressFlags(cmd *cobra.Command) *probeFlags {
	given := new(probeFlags)
	flags, e := cmd.Flags(), &given.endpoint
	flags.StringVar(&given.protocol, "protocol", "", "try only the protocol of this `NAME`")
	flags.IntVar(&e.Baud, "baud", 0, "try only this speed")
	flags.Uint8Var(&e.Node, "node", 235, "CAN: the reader's J1939 address")
	flags.Uint8Var(&e.Source, "source", 20, "CAN: the address to claim")
	flags.IntVar(&e.Bitrate, "bitrate", 250000, "SLCAN: the bus's bit rate")
	flags.StringSliceVar(&given.from, "from", nil, "listen: an IP `ADDRESS` or network that may connect")
	flags.StringVar(&given.fingerprint, "fingerprint", "", "TLS: trust the certificate with this SHA-256 `HASH`")
	flags.StringVar(&e.Trust.CAFile, "ca-file", "", "TLS: trust the authorities in this `FILE`")
	flags.StringVar(&e.Trust.ServerName, "server-name", "", "TLS: the `NAME` in the certificate, if it is not the address's")
	flags.BoolVar(&e.Trust.RSAKeyExchange, "rsa-key-exchange", false, "TLS: also offer the old cipher suites")
	return given
}

func runSearch(ctx context.Context, s probe.Search) (probe.Found, error) {
	found, err := s.Run(ctx)
	if untrusted, ok := errors.AsType[*link.UntrustedError](err); ok {
		err = fmt.Errorf("the certificate is not trusted: %w (if it is the reader's own, add --fingerprint %s)",
			untrusted.Cause, untrusted.Fingerprint)
	}
	return found, err
}

func (f probeFlags) search(address string) (s probe.Search, err error) {
	s.Dialer = &link.Dialer{Identity: "probe", Patient: true, Log: slog.New(slog.DiscardHandler)}
	if s.Endpoint, err = f.parseEndpoint(address); err != nil {
		return s, err
	}
	s.Trying = func(protocol string, baud int) {
		if s.Endpoint.Address.HasBaud() {
			protocol += fmt.Sprintf(" at %d baud", baud)
		}
		fmt.Fprintln(os.Stderr, "trying", protocol)
	}
	s.Waiting = func() {
		fmt.Fprintln(os.Stderr, "a reader that only sends text answers nothing: show it a tag or a barcode now")
	}
	s.Protocols = protocols.All
	if f.protocol != "" {
		p, err := protocols.Find(f.protocol)
		if err != nil {
			return s, fmt.Errorf("--protocol %w", err)
		}
		s.Protocols = []*readers.Protocol{p}
	}
	if err := s.Check(); err != nil {
		return s, fmt.Errorf("ADDRESS %w", err)
	}
	return s, nil
}

func (f probeFlags) parseEndpoint(address string) (link.Endpoint, error) {
	e := f.endpoint
	e.Name, e.Neighbours = "probe", []byte{e.Node}
	if err := e.Address.UnmarshalText([]byte(address)); err != nil {
		return e, fmt.Errorf("ADDRESS %w", err)
	}
	if e.Node > 253 || e.Source > 253 || e.Node == e.Source {
		return e, errors.New("--node and --source must be two addresses from 0 to 253")
	}
	e.From = make([]link.Network, len(f.from))
	for i, text := range f.from {
		if err := e.From[i].UnmarshalText([]byte(text)); err != nil {
			return e, fmt.Errorf("--from %w", err)
		}
	}
	if err := e.Address.CheckFrom(e.From); err != nil {
		return e, fmt.Errorf("--from %w", err)
	}
	if f.fingerprint != "" {
		if err := e.Trust.Fingerprint.UnmarshalText([]byte(f.fingerprint)); err != nil {
			return e, fmt.Errorf("--fingerprint %w", err)
		}
	}
	switch {
	case e.Trust != link.Trust{} && e.Address.Kind != readers.TLS:
		return e, errors.New("the TLS flags are only for a tls:// address")
	case f.fingerprint != "" && e.Trust.CAFile != "":
		return e, errors.New("--fingerprint is given as well as --ca-file; keep one")
	}
	return e, nil
}
