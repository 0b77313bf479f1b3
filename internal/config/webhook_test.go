package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWebhookProblemsAreExplainedWithoutTheirSecrets(t *testing.T) {
	const url = "webhook.url = 'https://app.example/t0ps3cret'\n"
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "headers"), []byte("X-Site: dock\nt0ps3cret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"mqtt.enabled = false":                                           "f:1: mqtt.enabled: is false, so events would go nowhere; set webhook.url",
		"webhook.url = 'app.example/t0ps3cret'":                          "f:1: webhook.url: must be an http or https URL",
		"webhook.url = 'mqtt://app.example/t0ps3cret'":                   "f:1: webhook.url: must be an http or https URL",
		url + "webhook.secret = 't0ps3cret'":                             "f:2: webhook.secret: must be whsec_",
		url + "webhook.secret = 'whsec_t0ps3cretAAA'":                    "f:2: webhook.secret: must be whsec_ and at least 24 bytes",
		url + "webhook.secret = 'x'\nwebhook.secret_file = 'y'":          "f:2: webhook.secret: is set as well as secret_file",
		url + "webhook.secret_file = 'missing'":                          "f:2: webhook.secret_file: ",
		url + "webhook.types = ['tag.read', 'tag.arived']":               "tag.arrived",
		url + "webhook.headers = { 'Api Key' = 't0ps3cret' }":            "f:2: webhook.headers: a header's name must be",
		url + `webhook.headers = { Key = "t0ps3cret\nX: y" }`:            "the value of Key has a line break",
		url + "webhook.headers = { webhook-id = 't0ps3cret' }":           "the agent sets webhook-id itself",
		url + "webhook.headers_file = 'headers'":                         "f:2: webhook.headers_file: line 2 has no colon",
		url + "webhook.proxy = 'ftp://gw:t0ps3cret@proxy'":               "f:2: webhook.proxy: ",
		url + "webhook.tls.ca_file = 'missing'":                          "webhook.tls: ca_file: ",
		"webhook.url = 'http://app.example'\nwebhook.tls.ca_file = 'ca'": "webhook.tls: needs a URL that starts with https://",
	} {
		_, err := Parse(filepath.Join(dir, "f"), []byte(text), nil)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "t0ps3cret") {
			t.Errorf("%s\ngot %s\nwant %s", text, got, want)
		}
	}
}

func TestKeysOfAnOutputThatIsOffOnlyWarn(t *testing.T) {
	for text, want := range map[string]string{
		"webhook.types = ['tag.read']": "webhook: has no url",
		"webhook.url = 'https://app.example'\n[mqtt]\nenabled = false\nprofile = 'aws-iot'\npassword_file = 'missing'": "f:4: mqtt.profile: has no effect",
	} {
		c, err := Parse("f", []byte(text), nil)
		if err != nil || len(c.Warnings) != 1 || !strings.Contains(c.Warnings[0], want) {
			t.Errorf("%s\ngot %v and %q", text, err, c.Warnings)
		}
	}
}
