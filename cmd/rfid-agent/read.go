package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/live"
	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/cli/probe"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link/keyboard"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/service"
)

func readCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "read ADDRESS", Short: "Find a reader's protocol and show its tags, with no config or broker", Args: cobra.ExactArgs(1),
		Long: "Find a reader's protocol and show its tags, with no config or broker.\n" +
			"It erases nothing from the reader. `rfid-agent probe` lists this machine's addresses.",
		Example: "  rfid-agent read /dev/ttyUSB0\n  rfid-agent read tcp://192.0.2.7 --csv --duration 1m > walk.csv\n" +
			"  rfid-agent read input:///dev/input/event3 --format decimal",
	}
	given, flags := addressFlags(cmd), cmd.Flags()
	asJSON := flags.Bool("json", false, "print each read as a line of JSON")
	asCSV := flags.Bool("csv", false, "print each read as a row, for a spreadsheet or for replay")
	duration := flags.Duration("duration", 0, "end after scanning for this long")
	format := flags.String("format", "", "text: a scan's `FORMAT`: barcode, hex, decimal or rdm6300")
	layout := flags.String("layout", "us", "input: the `KEYBOARD` that the reader pretends to be: us, de or fr")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if given.endpoint.Layout, err = schema.Choose(*layout, keyboard.Layouts); err != nil {
			return badInput{fmt.Errorf("--layout %w", err)}
		}
		if *duration < 0 {
			return badInput{errors.New("--duration must not be negative")}
		}
		ctx, release := visitContext(cmd)
		defer release()
		found, err := findToRead(ctx, given, args[0], *format)
		if err != nil {
			return err
		}
		log, flushLog := service.NewLogger(config.Log{Level: "warn"})
		defer flushLog()
		found.Dialer.Log = log
		r := live.Reader{Dialer: found.Dialer, Endpoint: found.Endpoint, Options: found.Options, Duration: *duration}
		r.Online = func(d event.Device) {
			fmt.Fprintf(os.Stderr, "reading with %s: %s. Show it a tag.\n", found.Protocol.Name, printable.Text(d.Model))
		}
		if err := r.Show(ctx, chooseView(*asJSON, *asCSV)); !errors.Is(err, syscall.EPIPE) { // as from head, which has had enough
			return err
		}
		return nil
	}
	return cmd
}

func findToRead(ctx context.Context, given *probeFlags, address, format string) (probe.Found, error) {
	if format != "" {
		given.protocol = cmp.Or(given.protocol, "text")
	}
	search, err := given.search(address)
	if err != nil {
		return probe.Found{}, badInput{err}
	}
	found, known := search.Known()
	if !known {
		if found, err = runSearch(ctx, search); err != nil {
			return found, err
		}
	}
	if format != "" {
		if problems := schema.Fill(found.Options, map[string]any{"format": format}, ""); problems != nil {
			return found, badInput{fmt.Errorf("--%w", problems[0])}
		}
	}
	return found, nil
}

func chooseView(asJSON, asCSV bool) live.View {
	terminal := int(os.Stdout.Fd())
	switch {
	case asJSON:
		return live.JSON(os.Stdout)
	case asCSV:
		return live.CSV(os.Stdout)
	case !term.IsTerminal(terminal):
		return live.Table(os.Stdout, nil)
	}
	return live.Table(os.Stdout, func() (int, int) {
		width, height, _ := term.GetSize(terminal) // zero if it is not known
		return cmp.Or(width, 80), cmp.Or(height, 24)
	})
}
