package userfile

import (
	"bytes"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"regexp"
	"strings"
)

var errPastedPEM = errors.New("holds a certificate or key itself; save that in a file, and give the file's name")

// unwrap returns the PEM blocks in a file's bytes or, if there are none, the binary that the file stands for.
func unwrap(data []byte) (blocks []*pem.Block, der []byte) {
	text := string(UTF8(data))
	if blocks = pemBlocks(text); blocks != nil {
		return blocks, nil
	}
	// A Kubernetes secret that was encoded once too often, or a PEM file that has lost its markers.
	if inner, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), "")); err == nil && len(inner) > 0 {
		return unwrap(inner)
	}
	return nil, data
}

// pemBlocks also reads PEM that is indented, on one line, or has \n spelt out, as YAML and JSON leave it.
func pemBlocks(text string) (blocks []*pem.Block) {
	marker := regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)
	text = marker.ReplaceAllString(strings.NewReplacer(`\r`, "", `\n`, "\n").Replace(text), "\n$0\n")
	var tidy bytes.Buffer
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			tidy.WriteString(line + "\n")
		}
	}
	for block, rest := pem.Decode(tidy.Bytes()); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	return blocks
}
