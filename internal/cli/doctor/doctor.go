// Package doctor checks an installation against its real disk, outputs and readers. It changes no saved
// setting, erases nothing and publishes no event.
package doctor

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/cli/printable"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/link/trace"
	"github.com/rfid-agent/rfid-agent/internal/loans"
)

// Options says what to check, and where the results go.
type Options struct {
	Config  *config.Config
	Version string
	Wait    time.Duration // for a tag at each reader
	Out     io.Writer     // gets each verdict as it is reached
	// Port, if set, stands in for every reader's port.
	Port func(context.Context) (io.ReadWriteCloser, error)
}

// A verdict is the outcome of one check.
type verdict string

const (
	passed  verdict = "ok"
	warned  verdict = "warn" // it works, but read this
	failed  verdict = "FAIL"
	skipped verdict = "skip"
)

type doctor struct {
	Options
	secrets  secrets
	verdicts bytes.Buffer
	failures int
	loans    *loans.Book
}

// Run makes every check. It returns the text of a bug report, and how many checks failed.
func Run(ctx context.Context, o Options) (report []byte, failures int) {
	d := &doctor{Options: o, secrets: secretsOf(o.Config)}
	var traced, logged boundedLog
	d.heading("This machine")
	for _, warning := range o.Config.Warnings {
		d.say(warned, "%s", warning)
	}
	if d.checkStopped() {
		d.checkDataDir()
		d.checkClock()
		if o.Config.MQTT.Enabled {
			d.checkBroker(ctx)
		}
		if o.Config.Webhook.URL != "" {
			d.checkWebhook(ctx)
		}
		d.checkReaders(ctx, &traced, &logged)
	}
	if ctx.Err() != nil {
		d.say(failed, "The checks were interrupted.")
	}
	text := fmt.Sprintf("rfid-agent %s (%s, %s/%s%s), %s\n%s\nConfig, with its defaults and without its secrets\n%s\nLog\n%s\nTrace\n",
		o.Version, runtime.Version(), runtime.GOOS, runtime.GOARCH, kernel(), time.Now().UTC().Format(time.RFC3339),
		&d.verdicts, describeConfig(o.Config), logged.text)
	for line := range strings.Lines(d.secrets.hide(text)) { // as comments, so that `decode` can read the file
		report = append(append(report, "# "...), line...)
	}
	return append(report, traced.text...), d.failures
}

// checkReaders takes the readers in turn, since one person shows a tag to each.
func (d *doctor) checkReaders(ctx context.Context, traced, logged io.Writer) {
	log := slog.New(slog.NewTextHandler(logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
	dialer := &link.Dialer{Identity: d.Config.Agent.ID, Trace: trace.NewWriter(traced), Log: log, Port: d.Port, Patient: true}
	defer dialer.Trace.Close()
	dir := string(d.Config.Agent.DataDir)
	if _, err := os.Stat(dir); err != nil { // it is not made here, where it might get another owner than the agent
		dir = ""
		d.heading("With no data folder yet, the settings that doctor borrows are not recorded. If it is killed, restart the reader.")
	}
	d.loans = loans.Open(dir, log)
	defer d.loans.Close()
	for _, r := range d.Config.Readers {
		if ctx.Err() == nil {
			d.checkReader(ctx, dialer, r)
		}
	}
}

func (d *doctor) heading(format string, args ...any) { d.print("\n"+format, args...) }

func (d *doctor) say(v verdict, format string, args ...any) {
	if v == failed {
		d.failures++
	}
	d.print("  %-4s  %s", v, printable.Text(fmt.Sprintf(format, args...)))
}

func (d *doctor) print(format string, args ...any) {
	fmt.Fprintln(io.MultiWriter(d.Out, &d.verdicts), d.secrets.hide(fmt.Sprintf(format, args...)))
}
