package web

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/readers"
)

type fixed struct{ overview envelope.Overview }

func (f fixed) Overview() envelope.Overview { return f.overview }

func (fixed) Metrics() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "rfid_reader_up 1") })
}

// CommandOverHTTP fails with the command's name as its code, unless that is beep.
func (fixed) CommandOverHTTP(c output.Command, _ string) {
	err := c.Malformed
	if c.Name != "beep" {
		err = readers.Code(c.Name).Errorf("it failed")
	}
	c.Reply(envelope.JSON(envelope.NewReply(c.ID, c.Name, map[string]any{"reader": c.Reader, "args": c.Args}, err)))
}

func serve(t *testing.T, c config.HTTP, overview string) string {
	t.Helper()
	var agent fixed
	c.Listen = "127.0.0.1:0"
	s, err := Listen(c, slog.New(slog.DiscardHandler))
	if err != nil || json.Unmarshal([]byte(overview), &agent.overview) != nil {
		t.Fatal(err, overview)
	}
	go s.Serve(agent)
	t.Cleanup(s.Close)
	return s.URL()
}

func expect(t *testing.T, client *http.Client, request, host, want string) {
	t.Helper()
	method, url, _ := strings.Cut(request, " ")
	r, _ := http.NewRequestWithContext(t.Context(), method, url, nil)
	r.Host = host
	response, err := client.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if got := fmt.Sprint(response.StatusCode, " ", string(body)); !strings.HasPrefix(got, want) {
		t.Errorf("%s: got %q, want %q", request, got, want)
	}
}

func TestRoutes(t *testing.T) {
	up := serve(t, config.HTTP{}, `{"broker":{"connected":true},"readers":[{"name":"dock","state":"online","last_error":"old"}]}`)
	down := serve(t, config.HTTP{}, `{"spool":{"degraded":"disk full"},"readers":[{"name":"dock","state":"offline","last_error":"unplugged"}]}`)
	for request, want := range map[string]string{
		"GET " + up + "/":          "200 <!doctype html>",
		"GET " + up + "/metrics":   "200 rfid_reader_up",
		"GET " + up + "/readyz":    "200 ready",
		"GET " + up + "/other":     "404",
		"POST " + up + "/":         "405",
		"GET " + down + "/healthz": "200 ok",
		"GET " + down + "/readyz":  "503 broker: connecting\nspool: disk full\nreader \"dock\": unplugged\n",
	} {
		expect(t, http.DefaultClient, request, "", want)
	}
	for host, want := range map[string]string{"localhost:9630": "200", "[::1]:1": "200", "127.0.0.1": "200", "rebound.example": "403", "localhost.example:80": "403"} {
		expect(t, http.DefaultClient, "GET "+up+"/overview.json", host, want)
	}
}

func TestPasswordAndTLS(t *testing.T) {
	ca := brokertest.NewAuthority(t)
	cert, key := ca.Issue("gateway")
	url := serve(t, config.HTTP{
		Username: "admin", PasswordFile: config.Path(brokertest.File(t, "sesame\n")),
		TLS: config.KeyPair{CertFile: config.Path(cert), KeyFile: config.Path(key)},
	}, `{}`)
	roots := x509.NewCertPool()
	if pem, err := os.ReadFile(ca.File); err != nil || !roots.AppendCertsFromPEM(pem) {
		t.Fatal(err)
	}
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	as := func(login, path string) string { return "GET " + strings.Replace(url, "//", "//"+login, 1) + path }
	for request, want := range map[string]string{
		as("", "/"): "401", as("", "/metrics"): "401", as("admin:wrong@", "/overview.json"): "401", as("root:sesame@", "/"): "401",
		as("admin:sesame@", "/metrics"): "200", as("", "/healthz"): "200",
	} {
		expect(t, client, request, "", want)
	}
}

func TestAViewerThatStallsHoldsNobodyUp(t *testing.T) {
	url := serve(t, config.HTTP{}, `{"recent":["`+strings.Repeat("x", 16<<20)+`"]}`)
	viewer, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	defer viewer.Close()
	fmt.Fprint(viewer, "GET /overview.json HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if _, err := viewer.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	expect(t, http.DefaultClient, "GET "+url+"/healthz", "", "200 ok")
}
