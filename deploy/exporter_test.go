package deploy

import (
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gopkg.in/yaml.v3"

	"github.com/rfid-agent/rfid-agent/internal/fleet"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/topics"
)

// ruleTests is the file that `promtool test rules` takes.
type ruleTests struct {
	RuleFiles []string `yaml:"rule_files"`
	Tests     []struct {
		Name, Interval string
		Input          []series  `yaml:"input_series"`
		Checks         yaml.Node `yaml:"alert_rule_test"`
	}
}

type series struct{ Series, Values string }

var instanceLabel = regexp.MustCompile(`instance="([^"]+)"(, )?`)

// TestAlertsThroughTheExporter replaces each alert test's input with what the exporter serves when agents report it.
func TestAlertsThroughTheExporter(t *testing.T) {
	promtool := testenv.Program(t, "promtool")
	var file ruleTests
	if err := yaml.Unmarshal([]byte(read(t, "prometheus/alerts_test.yml")), &file); err != nil {
		t.Fatal(err)
	}
	file.RuleFiles[0], _ = filepath.Abs("prometheus/alerts.yml")
	for i, test := range file.Tests {
		synctest.Test(t, func(*testing.T) { file.Tests[i].Input = throughExporter(test.Input) })
	}
	text, _ := yaml.Marshal(file)
	if regexp.MustCompile(`\bup\{job="rfid-agent"`).Match(text) {
		t.Fatal("an agent is still scraped directly")
	}
	path := filepath.Join(t.TempDir(), "exported.yml")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, exec.Command(promtool, "test", "rules", path))
}

// throughExporter has agents report their series once a minute, and scrapes the exporter as often.
func throughExporter(input []series) (scraped []series) {
	var agents []series
	minutes := 0
	for _, s := range input {
		if strings.Contains(s.Series, "job=") && !strings.Contains(s.Series, `job="rfid-agent"`) {
			scraped = append(scraped, s) // not an agent's
		} else {
			agents, minutes = append(agents, s), max(minutes, len(expand(s.Values)))
		}
	}
	exporter := fleet.NewExporter(topics.Tree{Prefix: "rfid", Agent: "+"}, 10, slog.New(slog.DiscardHandler))
	samples := map[string][]string{}
	for minute := range minutes {
		publish(exporter, agents, minute)
		page := httptest.NewRecorder()
		exporter.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		for _, sample := range regexp.MustCompile(`(?m)^(\w+\{instance=.*\}) (.+)$`).FindAllStringSubmatch(page.Body.String(), -1) {
			name := strings.Replace(sample[1], "rfid_agent_up{", `rfid_agent_up{job="rfid-agent",`, 1) // as the checks expect
			if samples[name] == nil {
				samples[name] = slices.Repeat([]string{"stale"}, minutes)
			}
			samples[name][minute] = sample[2]
		}
		time.Sleep(time.Minute)
	}
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		scraped = append(scraped, series{name, strings.Join(samples[name], " ")})
	}
	return scraped
}

// publish sends what the agents say in one minute. One whose `up` is 0 has died, and the broker sends its will.
func publish(exporter *fleet.Exporter, agents []series, minute int) {
	pages := map[string]string{}
	for _, s := range agents {
		agent, values := instanceLabel.FindStringSubmatch(s.Series)[1], expand(s.Values)
		switch {
		case minute >= len(values):
		case strings.HasPrefix(s.Series, "up{") && values[minute] == 0:
			exporter.Receive(output.Message{Topic: "rfid/" + agent + "/status", Payload: []byte(`{"state":"offline"}`)})
		default:
			pages[agent] += fmt.Sprintln(instanceLabel.ReplaceAllString(s.Series, ""), values[minute])
		}
	}
	for agent, page := range pages {
		exporter.Receive(output.Message{Topic: "rfid/" + agent + "/metrics", Payload: fleet.Report(page, time.Minute, 1)})
	}
}

// expand reads promtool's notation, in which "1+2x3" is 1 3 5 7.
func expand(notation string) (values []float64) {
	for _, run := range regexp.MustCompile(`([\d.]+)([+-][\d.]+)?(?:x(\d+))?`).FindAllStringSubmatch(notation, -1) {
		first, _ := strconv.ParseFloat(run[1], 64)
		step, _ := strconv.ParseFloat(run[2], 64) // 0 if it is left out
		more, _ := strconv.Atoi(run[3])
		for i := range more + 1 {
			values = append(values, first+float64(i)*step)
		}
	}
	return values
}
