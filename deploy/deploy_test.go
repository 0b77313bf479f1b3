// Package deploy checks the alerts, the dashboard and the list of metrics against a real Prometheus.
package deploy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestAlerts(t *testing.T) {
	promtool := testenv.Program(t, "promtool")
	run(t, exec.Command(promtool, "check", "config", "prometheus/prometheus.yml"))
	run(t, exec.Command(promtool, "test", "rules", "prometheus/alerts_test.yml"))

	alerts := names(`alert: (\w+)`, read(t, "prometheus/alerts.yml"))
	same(t, "alerts and their tests", alerts, names(`alertname: (\w+)`, read(t, "prometheus/alerts_test.yml")))
}

func TestDemo(t *testing.T) {
	promtool, server := testenv.Program(t, "promtool"), testenv.Program(t, "prometheus")
	binary := filepath.Join(t.TempDir(), "rfid-agent.exe") // Windows needs the suffix, and no one else minds
	run(t, exec.Command("go", "build", "-o", binary, "../cmd/rfid-agent"))
	t.Run("the packaged config is valid", func(t *testing.T) { run(t, exec.Command(binary, "check", "-c", "agent/config.toml")) })

	broker, agent := testenv.FreeAddress(t), testenv.FreeAddress(t)
	start(t, agent+"/readyz", binary, "demo", "--mqtt-listen", broker, "--http-listen", agent)
	exporter := testenv.FreeAddress(t)
	start(t, exporter+"/healthz", binary, "exporter", "--url", "mqtt://"+broker, "--listen", exporter)
	p := scrape(t, server, agent, exporter)

	// A rate needs a change between two scrapes, so commands go on until every query has data.
	// Each query is asked of both paths, which differ only in the instance label.
	empty := slices.Concat(dashboardQueries(t, agent), dashboardQueries(t, "demo"))
	for deadline := time.Now().Add(testenv.Patience); len(empty) > 0; {
		if time.Now().After(deadline) {
			t.Fatalf("no data from:\n%s", strings.Join(empty, "\n"))
		}
		for _, reader := range []string{"dock", "gate", "pen", "scanner"} {
			run(t, exec.Command(binary, "send", reader, "get_info", "--url", "mqtt://"+broker, "--agent", "demo"))
		}
		empty = slices.DeleteFunc(empty, p.hasData)
	}

	page, _ := get("http://" + agent + "/metrics")
	webhookPage := webhookMetrics(t, binary)
	t.Run("promtool likes the metrics", func(t *testing.T) {
		for _, text := range []string{page, webhookPage} {
			check := exec.Command(promtool, "check", "metrics")
			check.Stdin = strings.NewReader(text)
			run(t, check)
		}
	})
	exported, _ := get("http://" + exporter + "/metrics")
	served := names(`# TYPE (rfid_\w+)`, page)
	for _, name := range served {
		if !strings.Contains(exported, "\n"+name) {
			t.Errorf("the exporter does not serve %s", name)
		}
	}
	served = append(served, names(`(?m)^(rfid_exporter_\w+|rfid_agent_up|rfid_agent_duplicate|rfid_metrics_\w+)`, exported)...)
	served = append(served, names(`# TYPE (rfid_webhook_\w+)`, webhookPage)...)
	slices.Sort(served)
	same(t, "metrics and their docs", served, names("`(rfid_\\w+)`", read(t, "../docs/reference/metrics.md")))
	for _, name := range names(`(rfid_\w+)`, read(t, "prometheus/alerts.yml")) {
		if !slices.Contains(served, name) {
			t.Errorf("an alert uses %s, which the agent does not serve", name)
		}
	}
}

// webhookMetrics returns the page of an agent that has a webhook, which the demo has not.
func webhookMetrics(t *testing.T, binary string) string {
	address, file := testenv.FreeAddress(t), filepath.Join(t.TempDir(), "config.toml")
	text := fmt.Sprintf("agent.data_dir = 'data'\nmqtt.enabled = false\nhttp.listen = %q\nwebhook.url = 'http://%[1]s'\n", address)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	start(t, address+"/readyz", binary, "run", "-c", file)
	page, _ := get("http://" + address + "/metrics")
	return page
}

// dashboardQueries returns the queries of the panels and variables, filled in as Grafana would.
func dashboardQueries(t *testing.T, instance string) (queries []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}
	if err := json.Unmarshal([]byte(read(t, "grafana/dashboard.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	fill := strings.NewReplacer("$instance", instance, "$reader", ".*", "$__rate_interval", "1m", "$__range", "30m").Replace
	// A variable becomes a query that has data only if some series has the label.
	labelValues := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`)
	for _, v := range dashboard.Templating.List {
		if v.Type == "query" {
			queries = append(queries, fill(labelValues.ReplaceAllString(v.Query, `count by ($2) ($1) unless on ($2) vector(1)`)))
		}
	}
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, fill(target.Expr))
		}
	}
	return queries
}

// prometheus is a running server.
type prometheus struct {
	t       *testing.T
	address string
}

func scrape(t *testing.T, program, agent, exporter string) prometheus {
	dir, address := t.TempDir(), testenv.FreeAddress(t)
	file := filepath.Join(dir, "prometheus.yml")
	config := strings.NewReplacer("15s", "1s", "exporter:9631", exporter, "targets: []", fmt.Sprintf("targets: [%q]", agent),
		"rule_files", "#").Replace(read(t, "prometheus/prometheus.yml"))
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	start(t, address+"/-/ready", program, "--config.file", file, "--storage.tsdb.path", dir, "--web.listen-address", address)
	return prometheus{t, address}
}

// hasData reports whether a query gives a number. The quantile of an idle histogram is NaN.
func (p prometheus) hasData(query string) bool {
	body, ok := get("http://" + p.address + "/api/v1/query?query=" + url.QueryEscape("("+query+") > -Inf"))
	var answer struct {
		Data struct{ Result []json.RawMessage }
	}
	if !ok || json.Unmarshal([]byte(body), &answer) != nil {
		p.t.Fatalf("%s: %s", query, body)
	}
	return len(answer.Data.Result) > 0
}

// start runs a server until the test ends, and waits for its readiness page.
func start(t *testing.T, ready, program string, args ...string) {
	var log bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "TMPDIR="+t.TempDir()), &log // it is killed, and cannot tidy up
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := cmd.Wait(); t.Failed() {
			t.Logf("%s: %v\n%s", program, err, &log)
		}
	})
	testenv.Eventually(t, ready, func() bool {
		_, ok := get("http://" + ready)
		return ok
	})
}

func run(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

func get(address string) (body string, ok bool) {
	response, err := (&http.Client{Timeout: testenv.Patience}).Get(address)
	if err != nil {
		return err.Error(), false
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return string(text), err == nil && response.StatusCode == http.StatusOK
}

func read(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// names returns what the pattern's group matches, sorted and without repeats.
func names(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func same(t *testing.T, what string, a, b []string) {
	t.Helper()
	if len(a) == 0 || !slices.Equal(a, b) {
		t.Errorf("%s differ:\n%v\n%v", what, a, b)
	}
}
