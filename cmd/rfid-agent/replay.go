package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/cli/console"
	"github.com/rfid-agent/rfid-agent/internal/cli/replay"
	"github.com/rfid-agent/rfid-agent/internal/cli/replay/recording"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/schema"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "replay FILE", Short: "Show the events that a config makes of recorded reads", Args: cobra.ExactArgs(1),
		Long: "Run recorded reads through a config's filters, dedupe, presence, location and portals, and print the events.\n" +
			"FILE has JSON lines or CSV; - is standard input. No reader, broker or data folder is touched.",
		Example: "  rfid-agent replay walk.csv -c config.toml",
	}
	file := configFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print each event as a line of JSON (the default, unless the output is a terminal)")
	reader := cmd.Flags().String("reader", "", "the `NAME` of the reader for reads that name none of the config's")
	dates := cmd.Flags().String("dates", "", "the `ORDER` of a date such as 03/04/2026: day-first or month-first")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		signal.Reset() // there is nothing to clean up, so Ctrl-C may end it at once
		c, err := file.loadAgent()
		if err != nil {
			return err
		}
		o := replay.Options{Reader: *reader}
		o.Dates, o.Warn = recording.DateOrder(*dates), func(text string) { fmt.Fprintf(os.Stderr, "%s: %s\n", args[0], text) }
		if err := checkReplay(c, &o); err != nil {
			return badInput{err}
		}
		input := os.Stdin
		if args[0] != "-" {
			if input, err = os.Open(args[0]); err != nil {
				return badInput{err}
			}
			defer input.Close()
		}
		out := bufio.NewWriterSize(os.Stdout, 64<<10)
		o.Publish = eventPrinter(out, *asJSON || !term.IsTerminal(int(os.Stdout.Fd())))
		summary, err := replay.Run(input, c, o)
		if err := out.Flush(); err != nil {
			return err
		}
		if err != nil {
			return badInput{fmt.Errorf("%s: %w", args[0], err)}
		}
		fmt.Fprintln(os.Stderr, summary)
		return nil
	}
	return cmd
}

func checkReplay(c *config.Config, o *replay.Options) error {
	if len(c.Readers) == 0 {
		return errors.New("the config has no reader; add one, with any address")
	}
	if o.Dates != "" && o.Dates != recording.DayFirst && o.Dates != recording.MonthFirst {
		return fmt.Errorf("--dates: must be %s or %s", recording.DayFirst, recording.MonthFirst)
	}
	if o.Reader != "" {
		r, err := schema.Pick(o.Reader, c.Readers, func(r config.Reader) string { return r.Name })
		if err != nil {
			return fmt.Errorf("--reader: %w", err)
		}
		o.Reader = r.Name
	}
	return nil
}

// eventPrinter leaves a failed write for Flush to report.
func eventPrinter(out *bufio.Writer, asJSON bool) func(*event.Event) {
	if asJSON {
		return func(e *event.Event) { _, _ = out.Write(append(e.AppendJSON(out.AvailableBuffer()), '\n')) }
	}
	fmt.Fprintln(out, console.Heading())
	return func(e *event.Event) { fmt.Fprintln(out, console.Row(*e)) }
}
