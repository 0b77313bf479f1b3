package webhook

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/resolve"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// Options says how to reach the receiver.
type Options struct {
	URL                string
	Secret, SecretFile string
	Headers            map[string]string
	HeadersFile        string
	Batch              int
	BatchWait, Timeout time.Duration
	Gzip               bool
	Proxy              string
	TLS                remote.TLS
}

// A KeyError is what is wrong with one key of the [webhook] table.
type KeyError struct {
	Key string
	Err error
}

func (e *KeyError) Error() string { return fmt.Sprintf("webhook.%s: %v", e.Key, e.Err) }

// Check reads the files, and returns every problem.
func Check(o Options) []*KeyError {
	_, problems := load(o)
	return problems
}

// Origin returns the scheme and host of a URL. Many services put a token into the path.
func Origin(address string) string {
	u, err := parseURL(address)
	if err != nil {
		return "***"
	}
	return u.Scheme + "://" + u.Host
}

func newClient(o Options) (*client, error) {
	c, problems := load(o)
	if problems != nil {
		return nil, problems[0]
	}
	return c, nil
}

func load(o Options) (c *client, problems []*KeyError) {
	check := func(key string, err error) {
		if err != nil {
			problems = append(problems, &KeyError{key, err})
		}
	}
	c = &client{Options: o, header: http.Header{}}
	c.transport = &http.Transport{
		DialContext: resolve.Dialer{Timeout: o.Timeout}.DialContext, Proxy: http.ProxyFromEnvironment,
		OnProxyConnectResponse: checkTunnel, TLSHandshakeTimeout: o.Timeout, IdleConnTimeout: time.Minute,
		DisableCompression: true, MaxResponseHeaderBytes: maxAnswer, ForceAttemptHTTP2: slices.Contains(o.TLS.ALPN, "h2"),
	}
	var err error
	if c.url, err = parseURL(o.URL); err != nil {
		check("url", err)
	} else if c.url.Scheme == "https" {
		c.transport.TLSClientConfig, err = o.TLS.Config(c.url.Hostname())
		check("tls", err)
	} else if o.TLS.CAFile+o.TLS.CertFile+o.TLS.ServerName != "" {
		check("tls", errors.New("needs a URL that starts with https://"))
	}
	proxy, err := remote.ParseProxy(o.Proxy)
	if check("proxy", err); proxy != nil {
		c.transport.Proxy = http.ProxyURL(proxy)
	}
	for _, name := range slices.Sorted(maps.Keys(o.Headers)) {
		check("headers", c.setHeader(name, o.Headers[name]))
	}
	if o.HeadersFile != "" {
		check("headers_file", c.readHeaders())
	}
	switch {
	case o.Secret != "" && o.SecretFile != "":
		check("secret", errors.New("is set as well as secret_file; keep one"))
	case o.Secret != "":
		check("secret", c.setSecret(o.Secret))
	case o.SecretFile != "":
		secret, err := userfile.Secret(o.SecretFile)
		if err == nil {
			err = c.setSecret(secret)
		}
		check("secret_file", err)
	}
	return c, problems
}

func parseURL(address string) (*url.URL, error) {
	u, err := remote.ParseURL("webhook", address, "")
	if err != nil || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New(`must be an http or https URL, such as "https://app.example/rfid" (write an @ after the host as %40)`)
	}
	return u, nil
}

func (c *client) setSecret(secret string) error {
	const shortest = 24 // bytes, by the standard
	encoded, marked := strings.CutPrefix(strings.TrimSpace(secret), "whsec_")
	key, err := base64.StdEncoding.DecodeString(encoded)
	if !marked || err != nil || len(key) < shortest {
		return fmt.Errorf("must be whsec_ and at least %d bytes in base64; make one with: echo whsec_$(openssl rand -base64 32)", shortest)
	}
	c.signer, err = standardwebhooks.NewWebhookRaw(key)
	return err
}

func (c *client) readHeaders() error {
	text, err := userfile.Secret(c.HeadersFile)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, value, found := strings.Cut(line, ":")
		if !found {
			return fmt.Errorf("line %d has no colon (write Name: value)", i+1)
		} else if err := c.setHeader(name, value); err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return nil
}

// ownHeaders are those that the request itself decides.
var ownHeaders = []string{"Content-Length", "Content-Encoding", "Transfer-Encoding", "Webhook-Id", "Webhook-Timestamp", "Webhook-Signature"}

func (c *client) setHeader(name, value string) error {
	const nameCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	switch value = strings.TrimSpace(value); {
	case name == "" || strings.Trim(name, nameCharacters) != "":
		return errors.New("a header's name must be letters, digits, -, _ and ., such as X-Api-Key")
	case slices.Contains(ownHeaders, http.CanonicalHeaderKey(name)):
		return fmt.Errorf("the agent sets %s itself; leave it out", name)
	case strings.ContainsFunc(value, unicode.IsControl):
		return fmt.Errorf("the value of %s has a line break or another control character", name)
	}
	c.header.Set(name, value)
	return nil
}
