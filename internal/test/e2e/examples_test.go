//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestTheTutorialsConsumersDropRepeatsAndSendACommand(t *testing.T) {
	t.Parallel()
	examples := orPanic(filepath.Abs(root + "/docs/examples"))
	for name, command := range map[string]func(*testing.T) []string{
		"go": func(t *testing.T) []string {
			program := filepath.Join(t.TempDir(), "consumer")
			if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, examples+"/go").CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			return []string{program}
		},
		"node": func(t *testing.T) []string {
			if _, err := os.Stat(examples + "/node/node_modules/mqtt"); err != nil {
				testenv.Missing(t, "npm install in docs/examples/node")
			}
			return []string{testenv.Program(t, "node"), examples + "/node/consumer.mjs"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			words := append(command(t), s.url)
			r := s.onTCP("rfe", `dedupe = "1h"`)
			s.run()
			consumer := launch(t, nil, words[0], words[1:]...)
			consumer.prints("listening")

			first := s.reads(r)
			consumer.prints(`reply \{.*"command":"get_info","ok":true`)
			again := string(first.AppendJSON(nil))
			s.client.Publish(s.topic("rfe/tags"), again, false)
			s.client.Publish(s.topic("rfe/tags"), "["+again+"]", false)
			consumer.prints("read " + s.reads(r).Tag.ID.String() + " at rfe")
			if n := strings.Count(consumer.stdout.String(), "read "+first.Tag.ID.String()); n != 1 {
				t.Errorf("the first read was printed %d times:\n%s", n, consumer.stdout.String())
			}
		})
	}
}
