package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/service"
)

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "reload", Short: "Have the agent on this machine reload its config, and print what changed", Args: cobra.NoArgs,
		Long: "Have the agent on this machine reload its config, and print what changed or why it did not.\n" +
			"The agent is found through its data_dir, so run this as the agent's user or as root.",
	}
	file := configFlag(cmd)
	dir := cmd.Flags().String("data-dir", "", "the running agent's data `FOLDER`, in place of the config's")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if *dir == "" {
			if *dir, err = dataDir(file); err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Minute)
		defer cancel()
		report, err := service.Reload(ctx, *dir)
		if err != nil {
			return err
		}
		return printReport(report)
	}
	return cmd
}

// dataDir leaves it to the agent to judge a config that can be read, since its environment may differ from ours.
func dataDir(file *configFile) (string, error) {
	c, err := file.load()
	if err != nil {
		c, _ = config.Load(file.path, protocols.All...)
	}
	if c == nil || c.Agent.DataDir == "" {
		return "", refusedReload(err.Error())
	}
	return string(c.Agent.DataDir), nil
}

func refusedReload(problems ...string) error {
	return badInput{errors.New("reload refused, and nothing changed:\n" + strings.Join(problems, "\n"))}
}

func printReport(r service.Report) error {
	if r.Problems != nil {
		return refusedReload(r.Problems...)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	switch {
	case r.Same:
		fmt.Println("nothing changed:", service.WhySame)
	case r.Changes != nil:
		fmt.Println("reloaded:\n  " + strings.Join(r.Changes, "\n  "))
	}
	if r.NeedRestart != nil {
		fmt.Println("these keys need a restart:", strings.Join(r.NeedRestart, ", "))
	} else if !r.Same && r.Changes == nil {
		fmt.Println("reloaded, and no restart is needed any more")
	}
	return nil
}
