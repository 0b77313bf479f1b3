//go:build linux

package main

import (
	_ "embed"
	"encoding/json"
	"log"
	"os"
	"path/filepath"
	"strings"
)

const nodeREDVersion = "4.1.18"

var (
	//go:embed nodered/settings.js
	nodeREDSettings string
	//go:embed nodered/flows.json
	nodeREDFlow string
	//go:embed nodered/frames.js
	nodeREDFunction string
)

// installNodeRED returns the path of its main script.
func installNodeRED() string {
	dir := filepath.Join(cacheDir, "node-red-"+nodeREDVersion)
	if _, err := os.Stat(dir); err != nil {
		log.Print("installing Node-RED into ", dir)
		partial := filepath.Join(workDir, "npm")
		output("npm", "npm", "install", "--prefix", partial, "--ignore-scripts", "--no-audit", "--no-fund",
			"--no-update-notifier", "node-red@"+nodeREDVersion)
		check(os.Rename(partial, dir))
	}
	return filepath.Join(dir, "node_modules", "node-red", "red.js")
}

func startNodeRED(broker string, r *reader) *process {
	flow := strings.NewReplacer(
		"READER_PORT", port(r.address()), "BROKER_PORT", port(broker), `"FUNCTION"`, string(must(json.Marshal(nodeREDFunction))),
	).Replace(nodeREDFlow)
	p := start("node-red", "node", installNodeRED(), "--userDir", filepath.Join(workDir, "node-red"),
		"--settings", writeFile("settings.js", nodeREDSettings), writeFile("flows.json", flow))
	await("Node-RED to connect", func() bool { return r.connected() && strings.Contains(p.log(), "Connected to broker") })
	return p
}
