// Package tools_test checks the Kubernetes manifests. It is here so that the agent's module does not depend on Kubernetes.
package tools_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/strategicpatch"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

const root = "../.."

type manifest struct {
	config     core.ConfigMap
	secret     core.Secret
	claim      core.PersistentVolumeClaim
	deployment apps.Deployment
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// documents returns each document of a file in JSON.
func documents(name string) (all [][]byte) {
	for text := range strings.SplitSeq(string(must(os.ReadFile(root+"/deploy/kubernetes/"+name))), "\n---\n") {
		all = append(all, must(yaml.YAMLToJSONStrict([]byte(text))))
	}
	return all
}

// decode refuses unknown, miscased and repeated fields, as the API server does.
func decode(t *testing.T, document []byte, object any, kind string) {
	t.Helper()
	var is meta.TypeMeta
	if err := yaml.Unmarshal(document, &is); err != nil || is.APIVersion+" "+is.Kind != kind {
		t.Fatalf("got %+v (%v), want %s", is, err, kind)
	}
	if problems, err := json.UnmarshalStrict(document, object); err != nil || problems != nil {
		t.Fatal(kind, problems, err)
	}
}

func load(t *testing.T) (m manifest) {
	all := documents("rfid-agent.yaml")
	if len(all) != 4 {
		t.Fatalf("there are %d documents", len(all))
	}
	decode(t, all[0], &m.config, "v1 ConfigMap")
	decode(t, all[1], &m.secret, "v1 Secret")
	decode(t, all[2], &m.claim, "v1 PersistentVolumeClaim")
	decode(t, all[3], &m.deployment, "apps/v1 Deployment")
	return m
}

func TestOneAgentRunsOnOneNodeWithoutRoot(t *testing.T) {
	d := load(t).deployment.Spec
	pod := d.Template.Spec
	if *d.Replicas != 1 || d.Strategy.Type != apps.RecreateDeploymentStrategyType || len(pod.NodeSelector) == 0 {
		t.Error("two agents could share a spool, or one could leave its readers")
	}
	if !*pod.SecurityContext.RunAsNonRoot || *pod.SecurityContext.RunAsUser == 0 || *pod.Containers[0].SecurityContext.AllowPrivilegeEscalation {
		t.Error("the agent could be root")
	}
	for key, value := range d.Selector.MatchLabels {
		if d.Template.Labels[key] != value {
			t.Errorf("the pod lacks the label %s", key)
		}
	}
}

func TestThePatchAddsDevicesAndKeepsTheRest(t *testing.T) {
	patched := must(strategicpatch.StrategicMergePatch(documents("rfid-agent.yaml")[3], documents("usb-readers.patch.yaml")[0], apps.Deployment{}))
	var d apps.Deployment
	decode(t, patched, &d, "apps/v1 Deployment")
	pod := d.Spec.Template.Spec
	if c := pod.Containers[0]; len(pod.Containers) != 1 || len(pod.Volumes) != 4 || len(c.VolumeMounts) != 4 ||
		!*c.SecurityContext.Privileged || !*c.SecurityContext.AllowPrivilegeEscalation || !*pod.SecurityContext.RunAsNonRoot {
		t.Errorf("got %s", patched)
	}
}

// files returns what the kubelet would put in a volume.
func (m manifest) files(t *testing.T, v core.Volume) map[string]string {
	switch {
	case v.ConfigMap != nil && v.ConfigMap.Name == m.config.Name:
		return m.config.Data
	case v.Secret != nil && v.Secret.SecretName == m.secret.Name:
		return m.secret.StringData
	case v.PersistentVolumeClaim == nil || v.PersistentVolumeClaim.ClaimName != m.claim.Name:
		t.Fatalf("the volume %s has no source", v.Name)
	}
	return nil
}

func freeAddress() string {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().String()
}

// The command runs as a plain process, with each mount under a folder of the test's, and with no broker.
func TestTheCommandRunsAndPassesItsProbes(t *testing.T) {
	m, dir, address := load(t), t.TempDir(), freeAddress()
	pod := m.deployment.Spec.Template.Spec
	c := pod.Containers[0]
	moves := []string{"broker.example.com", freeAddress(), fmt.Sprintf(`":%d"`, c.Ports[0].ContainerPort), `"` + address + `"`}
	for _, mount := range c.VolumeMounts {
		moves = append(moves, mount.MountPath, dir+mount.MountPath)
	}
	move := strings.NewReplacer(moves...).Replace
	for _, mount := range c.VolumeMounts {
		must(0, os.MkdirAll(move(mount.MountPath), 0o700))
		volume := pod.Volumes[slices.IndexFunc(pod.Volumes, func(v core.Volume) bool { return v.Name == mount.Name })]
		for name, text := range m.files(t, volume) {
			must(0, os.WriteFile(filepath.Join(move(mount.MountPath), name), []byte(move(text)), 0o400))
		}
	}
	binary := filepath.Join(dir, c.Command[0])
	if out, err := exec.Command("go", "build", "-C", root, "-o", binary, "./cmd/rfid-agent").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	command := func() *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), binary, strings.Fields(move(strings.Join(c.Command[1:], " ")))...)
		cmd.Env = []string{"RFID_AGENT_AGENT__DATA_DIR=" + move("/var/lib/rfid-agent")} // the default, moved like the mounts
		return cmd
	}

	agent := command()
	agent.Stderr = t.Output()
	must(0, agent.Start())
	for _, probe := range []*core.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		if probe.HTTPGet.Port.String() != c.Ports[0].Name {
			t.Errorf("a probe asks the port %s", &probe.HTTPGet.Port)
		}
		for deadline := time.Now().Add(time.Minute); status("http://"+address+probe.HTTPGet.Path) != http.StatusOK; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%s never passed", probe.HTTPGet.Path)
			}
		}
	}
	if got := status("http://" + address + "/metrics"); got != http.StatusUnauthorized {
		t.Errorf("without the password, the metrics gave %d", got)
	}
	second := command()
	second.Env = append(second.Env, "RFID_AGENT_HTTP__LISTEN=")
	if out, err := second.CombinedOutput(); err == nil || !strings.Contains(string(out), "another rfid-agent is using it") {
		t.Errorf("a second agent on the spool gave %v: %s", err, out)
	}
	must(0, agent.Process.Signal(syscall.SIGTERM))
	if err := agent.Wait(); err != nil || len(must(os.ReadDir(move("/var/lib/rfid-agent/spool")))) == 0 {
		t.Errorf("it stopped with %v, or kept nothing on its volume", err)
	}
}

func status(url string) int {
	response, err := http.Get(url)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
