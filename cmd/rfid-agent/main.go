// Command rfid-agent connects RFID readers to an MQTT broker.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/hangup"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

// version is set by the linker for a release.
var version string

const defaultConfig = "/etc/rfid-agent/config.toml"

// badInput marks an error in the usage or the config, for exit status 2.
type badInput struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	started := false
	root := rootCommand()
	root.PersistentPreRun = func(cmd *cobra.Command, _ []string) {
		started = true
		if cmd.Name() != "run" {
			hangup.Release()
		}
	}
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
	case !started:
		fmt.Fprintf(os.Stderr, "%v\nUsage: %s\nSee %s --help.\n", err, cmd.UseLine(), cmd.CommandPath())
		os.Exit(2)
	case errors.As(err, new(badInput)):
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	default:
		fmt.Fprintln(os.Stderr, "rfid-agent:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use: "rfid-agent", Short: "Connects RFID readers to an MQTT broker", Version: buildVersion(),
		SilenceUsage: true, SilenceErrors: true,
	}
	root.AddCommand(runCommand(), reloadCommand(), checkCommand(), doctorCommand(), healthCommand(), demoCommand(), simulateCommand(), probeCommand(),
		readCommand(), replayCommand(), decodeCommand(), watchCommand(), sendCommand(), commandsCommand(), exporterCommand(), versionCommand())
	return root
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	if version == "" {
		return "dev"
	}
	return version
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print build information", Args: cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			fmt.Printf("rfid-agent %s (%s, %s/%s)\n", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}

// configFile is the --config flag.
type configFile struct{ path string }

func configFlag(cmd *cobra.Command) *configFile {
	f := new(configFile)
	cmd.Flags().StringVarP(&f.path, "config", "c", "", "config `FILE` (default "+defaultConfig+", if it is there)")
	return f
}

// load reads the file, or only the environment if none is named and the default one is absent.
func (f *configFile) load() (*config.Config, error) {
	if _, err := os.Stat(defaultConfig); f.path == "" && !errors.Is(err, os.ErrNotExist) {
		f.path = defaultConfig
	}
	c, err := config.Load(f.path, protocols.All...)
	if err != nil {
		return nil, badInput{err}
	}
	return c, nil
}

// loadAgent is load for a config that an agent is to run with.
func (f *configFile) loadAgent() (*config.Config, error) {
	c, err := f.load()
	if err == nil && f.path == "" && len(c.Readers) == 0 {
		return nil, badInput{errors.New("there is no " + defaultConfig + ": name a file with -c, or try `rfid-agent demo`")}
	}
	return c, err
}

// visitContext is for a command that talks to a reader. A closed terminal or pipe then ends it as Ctrl-C does,
// so that it still leaves the reader as it was.
func visitContext(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), syscall.SIGHUP, syscall.SIGPIPE)
}
