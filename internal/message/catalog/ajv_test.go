package catalog

import (
	"bytes"
	"os"
	"os/exec"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// The script compiles each schema of each catalogue, and tries the patterns on a pulse's duration.
const ajvScript = `
const Ajv = require("ajv"), assert = require("assert");
const ajv = new Ajv();
let pulse;
for (const line of require("fs").readFileSync(0, "utf8").trim().split("\n")) {
	for (const command of JSON.parse(line).commands) {
		const validate = ajv.compile(command.args);
		if (command.result) ajv.compile(command.result);
		if (command.name == "set_output") pulse = validate;
	}
}
for (const duration of ["2s", "1.5 S", "1m30s", "250ms", "0"]) assert(pulse({output: 1, on: true, duration}), duration);
for (const duration of ["2", "soon", ""]) assert(!pulse({output: 1, on: true, duration}), duration);
`

func TestSchemasCompileInADefaultAjv(t *testing.T) {
	var catalogues bytes.Buffer
	for _, p := range protocols.All {
		catalogues.Write(bytes.TrimSpace(JSON(p)))
		catalogues.WriteByte('\n')
	}
	node := exec.Command(testenv.Program(t, "node"), "-e", ajvScript)
	node.Stdin, node.Env = &catalogues, append(os.Environ(), "NODE_PATH="+testenv.NodeModules(t, "ajv@8.17.1"))
	if out, err := node.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
