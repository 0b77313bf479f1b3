package deploy

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

var packages = flag.Bool("packages", false, "build a release twice, and run the demo from each image in it; replaces dist/")

func TestEachWayToRunGivesAStopItsGrace(t *testing.T) {
	for file, line := range map[string]string{
		"compose.yaml": "stop_grace_period: 45s", "kubernetes/rfid-agent.yaml": "terminationGracePeriodSeconds: 45", "rfid-agent.service": "TimeoutStopSec=45",
	} {
		if !strings.Contains(read(t, file), line) {
			t.Errorf("%s lacks %q", file, line)
		}
	}
}

func TestDebiansComposeAcceptsTheFiles(t *testing.T) {
	run(t, exec.Command(testenv.Program(t, "docker-compose"), "-f", "compose.yaml", "-f", "compose.simulated.yaml", "config", "--quiet"))
}

// The archive is made twice, with this test's own binary for each platform.
func TestTheImageAgreesWithTheDockerfile(t *testing.T) {
	skopeo, dir := testenv.Program(t, "skopeo"), t.TempDir()
	archive, again, program := filepath.Join(dir, "a.tar"), filepath.Join(dir, "b.tar"), "rfid-agent.service"
	for _, output := range []string{archive, again} {
		run(t, exec.Command("./image", output, "1.0.0~rc1", "amd64="+program, "arm/v6="+program))
	}
	if read(t, archive) != read(t, again) {
		t.Error("two runs gave different archives")
	}
	text, err := exec.Command(skopeo, "--override-arch=arm", "--override-variant=v7", "inspect", "--config", "--raw", "oci-archive:"+archive).Output()
	var image struct {
		Variant string
		Config  struct {
			User                  string
			Env, Entrypoint, Cmd  []string
			Volumes, ExposedPorts map[string]struct{}
			Healthcheck           struct{ Test []string }
		}
	}
	if err != nil || json.Unmarshal(text, &image) != nil || image.Variant != "v6" {
		t.Fatalf("%v: %s", err, text)
	}
	c := image.Config
	list := func(words []string) string { return `["` + strings.Join(words, `", "`) + `"]` }
	lines := []string{"USER " + c.User, "ENV " + c.Env[0], "CMD " + list(c.Healthcheck.Test[1:]), "ENTRYPOINT " + list(c.Entrypoint), "CMD " + list(c.Cmd)}
	for volume := range c.Volumes {
		lines = append(lines, "VOLUME "+volume)
	}
	for port := range c.ExposedPorts {
		lines = append(lines, "EXPOSE "+strings.TrimSuffix(port, "/tcp"))
	}
	for _, line := range lines {
		if !strings.Contains(read(t, "../Dockerfile"), line+"\n") {
			t.Errorf("the Dockerfile lacks %s", line)
		}
	}
}

func TestARelease(t *testing.T) {
	if !*packages || runtime.GOARCH != "amd64" {
		t.Skip("needs -packages, on amd64")
	}
	run(t, exec.Command("./release", "1.0.0"))
	first := read(t, "../dist/SHA256SUMS")
	if run(t, exec.Command("./release", "1.0.0")); read(t, "../dist/SHA256SUMS") != first {
		t.Errorf("two runs differ:\n%s\n%s", first, read(t, "../dist/SHA256SUMS"))
	}
	for arch, emulator := range map[string][]string{
		"amd64": nil, "arm64": {"qemu-aarch64-static"}, "arm": {"qemu-arm-static", "-cpu", "arm1176"}, // the processor of a Pi Zero
	} {
		dir := t.TempDir()
		run(t, exec.Command("skopeo", "--override-arch="+arch, "copy", "oci-archive:../dist/rfid-agent_1.0.0_image.oci.tar", "dir:"+dir))
		var manifest struct{ Layers []struct{ Digest string } }
		if err := json.Unmarshal([]byte(read(t, dir+"/manifest.json")), &manifest); err != nil {
			t.Fatal(err)
		}
		run(t, exec.Command("tar", "-C", dir, "-xzf", filepath.Join(dir, strings.TrimPrefix(manifest.Layers[0].Digest, "sha256:"))))
		words := slices.Concat(emulator, []string{dir + "/usr/bin/rfid-agent", "demo", "--duration=15s", "--mqtt-listen=127.0.0.1:0", "--http-listen=127.0.0.1:0"})
		demo := exec.Command(words[0], words[1:]...)
		demo.Env = append(os.Environ(), "TMPDIR="+dir+"/tmp")
		if out, err := demo.CombinedOutput(); err != nil || !regexp.MustCompile(`demo/portal +tag\.read`).Match(out) {
			t.Errorf("the demo on %s: %v\n%s", arch, err, out)
		}
	}
}
