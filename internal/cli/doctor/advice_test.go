package doctor

import (
	"testing"
	"testing/synctest"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim/baracodasim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/baracoda"
)

func TestAnAdvisedCommandCountsOnceItIsInOnConnect(t *testing.T) {
	change := func(symbology, changes string) string {
		return `{ command = "change_symbology", args = { changes = [` + changes + `], symbology = "` + symbology + `" } }`
	}
	for commands, verdict := range map[string]string{
		change("code-128", `"send_gs_on"`):                                      "ok +Contradicted, and allowed for by on_connect",
		`{ command = "beep" }, ` + change("code-128", `"send_gs_on", "enable"`): "ok +Contradicted, and allowed for by on_connect",
		change("code-128", `"send_gs_off"`):                                     "FAIL +Contradicted: The group separators",
		`{ command = "beep" }`:                                                  "FAIL +Contradicted: The group separators",
	} {
		synctest.Test(t, func(t *testing.T) {
			setClock()
			scanner := baracodasim.New()
			scanner.Program(testenv.Bytes("FE 43 44 01 6E"))
			want(t, visitSimulator(t, baracoda.Protocol, scanner, "on_connect = ["+commands+"]"), verdict)
		})
	}
}
