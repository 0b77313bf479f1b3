package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-agent/rfid-agent/internal/cli/doctor"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor", Short: "Check this installation against its real readers and broker", Args: cobra.NoArgs,
		Long: "Check the data folder, the clock, the broker and each reader, and write one file for a bug report.\n" +
			"Stop the agent first. No saved setting is changed, nothing is erased, and nothing is published.",
	}
	file := configFlag(cmd)
	path := cmd.Flags().String("report", "rfid-agent-doctor.txt", "write the report to `FILE`")
	wait := cmd.Flags().Duration("wait", 20*time.Second, "how long to wait for a tag at each reader; 0s asks for none")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := file.loadAgent()
		if err != nil {
			return err
		}
		out, err := os.OpenFile(*path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600) // now, so that no one shows tags in vain
		if err != nil {
			return badInput{fmt.Errorf("%w (--report names another file)", err)}
		}
		ctx, release := visitContext(cmd)
		defer release()
		report, failures := doctor.Run(ctx, doctor.Options{Config: c, Version: buildVersion(), Wait: max(*wait, 0), Out: os.Stdout})
		_, err = out.Write(report)
		if err = errors.Join(err, out.Close()); err != nil {
			return err
		}
		fmt.Printf("\nThe report is in %s. It has no password, but it has the ids that were read.\n", *path)
		if failures > 0 {
			return fmt.Errorf("%d of the checks failed", failures)
		}
		return nil
	}
	return cmd
}
