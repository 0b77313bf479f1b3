package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the command-line reference")

const referenceHead = `# Command line

This page is generated from the program, and ` + "`rfid-agent COMMAND --help`" + ` shows the same. A command exits with
status 0 if it worked, 2 if its arguments or the config are wrong, and 1 if anything else went wrong.
`

func TestTheCommandLineReferenceIsCurrent(t *testing.T) {
	const path = "../../docs/reference/cli.md"
	var page strings.Builder
	page.WriteString(referenceHead)
	for _, cmd := range rootCommand().Commands() {
		about := cmd.Long
		if about == "" {
			about = cmd.Short + "."
		}
		fmt.Fprintf(&page, "\n## %s\n\n%s\n\n```text\n%s\n", cmd.Name(), about, cmd.UseLine())
		if flags := cmd.Flags().FlagUsages(); flags != "" {
			fmt.Fprintf(&page, "\n%s", flags)
		}
		if cmd.Example != "" {
			fmt.Fprintf(&page, "\nFor example:\n%s\n", cmd.Example)
		}
		page.WriteString("```\n")
	}
	if *update {
		if err := os.WriteFile(path, []byte(page.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if saved, _ := os.ReadFile(path); string(saved) != page.String() {
		t.Error("docs/reference/cli.md is stale: run go test ./cmd/rfid-agent -update")
	}
}
