package webhook

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

const (
	maxAnswer     = 64 << 10 // of its header, and of its body, which is read only to keep the connection
	maxRetryAfter = time.Hour
)

// A client has the options' files as they were when it was made.
type client struct {
	Options
	url       *url.URL
	header    http.Header
	signer    *standardwebhooks.Webhook // or nil
	transport *http.Transport           // which, unlike an http.Client, follows no redirect
	gzip      *gzip.Writer              // takes about 800 KiB, from the first use on
}

type answer struct {
	status     int // 0 if there was none
	retryAfter time.Duration
}

// post fails unless the status is 2xx.
func (c *client) post(ctx context.Context, events []byte) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	request, err := c.request(ctx, events)
	if err != nil {
		return answer{}, err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return answer{}, c.explain(err)
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswer) // the status has said it all
	if response.StatusCode/100 == 2 {
		return answer{status: response.StatusCode}, nil
	}
	return answer{response.StatusCode, retryAfter(response.Header)}, refusal(Origin(c.URL), response.StatusCode)
}

func (c *client) request(ctx context.Context, events []byte) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "", bytes.NewReader(c.body(events)))
	if err != nil {
		return nil, err
	}
	r.URL, r.Host = c.url, c.header.Get("Host")
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("User-Agent", "rfid-agent")
	r.Header["Idempotency-Key"] = nil // is not sent, but lets the transport try again if an idle connection had been closed
	if password, _ := c.url.User.Password(); c.url.User != nil {
		r.SetBasicAuth(c.url.User.Username(), password)
	}
	maps.Copy(r.Header, c.header)
	if c.Gzip {
		r.Header.Set("Content-Encoding", "gzip")
	}

	// A retry may hold more or fewer events, so only the same body has the same id. The signature is
	// of the JSON, since the standard's libraries take text, and most servers undo gzip by themselves.
	sum, now := sha256.Sum256(events), time.Now()
	id := fmt.Sprintf("msg_%x", sum[:16])
	r.Header.Set(standardwebhooks.HeaderWebhookID, id)
	r.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if c.signer == nil {
		return r, nil
	}
	signature, err := c.signer.Sign(id, now, events)
	r.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	return r, err
}

// body is always a copy, because the transport may go on reading it after an early answer.
func (c *client) body(events []byte) []byte {
	if !c.Gzip {
		return bytes.Clone(events)
	}
	if c.gzip == nil {
		c.gzip = gzip.NewWriter(nil)
	}
	var packed bytes.Buffer
	c.gzip.Reset(&packed)
	_, _ = c.gzip.Write(events) // a buffer does not fail
	_ = c.gzip.Close()
	return packed.Bytes()
}

// retryAfter counts a date from the receiver's own clock, if it gives that.
func retryAfter(h http.Header) time.Duration {
	text := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, _ := http.ParseTime(h.Get("Date"))
	return min(max(until.Sub(cmp.Or(now, time.Now())), 0), maxRetryAfter)
}

func refusal(who string, status int) error {
	var advice string
	switch {
	case status/100 == 3:
		advice = " (a redirect is not followed; set webhook.url to where it leads, which may differ only in https or a final slash)"
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		advice = " (check webhook.headers, webhook.secret and this machine's clock)"
	case status == http.StatusNotFound, status == http.StatusMethodNotAllowed, status == http.StatusGone:
		advice = " (check the path in webhook.url, and that it takes POST)"
	case status == http.StatusBadRequest, status == http.StatusUnsupportedMediaType, status == http.StatusUnprocessableEntity:
		advice = " (check that it takes a JSON array, and webhook.secret and webhook.compress)"
	case status == http.StatusProxyAuthRequired:
		advice = " (write webhook.proxy as http://user:password@host:port)"
	}
	return fmt.Errorf("%s answered %s%s", who, strings.TrimSpace(fmt.Sprint(status, " ", http.StatusText(status))), advice)
}

func checkTunnel(_ context.Context, proxy *url.URL, _ *http.Request, response *http.Response) error {
	switch response.StatusCode {
	case http.StatusOK:
		return nil
	case http.StatusProxyAuthRequired, http.StatusUnauthorized:
		return refusal("the proxy "+proxy.Host, http.StatusProxyAuthRequired)
	}
	return fmt.Errorf("the proxy %s answered %d (check that it allows CONNECT to that port, and can reach it)", proxy.Host, response.StatusCode)
}

// explain gives the same words for the same failure, so that it is logged once.
func (c *client) explain(err error) error {
	origin := Origin(c.URL)
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return remote.ExplainCertificate("receiver", failure)
	}
	op, _ := errors.AsType[*net.OpError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch timeout, ok := errors.AsType[net.Error](err); {
	case ok && timeout.Timeout():
		return fmt.Errorf("%s did not answer within %s (check the network, or raise webhook.timeout)", origin, c.Timeout)
	case notTLS, strings.Contains(err.Error(), "malformed"): // which would quote what came
		return fmt.Errorf("%s does not speak %s (check the scheme and port in webhook.url)", origin, c.url.Scheme)
	case op != nil && op.Op == "remote error":
		return fmt.Errorf("%s refused the TLS handshake: %w (check cert_file in webhook.tls)", origin, op.Err)
	case op != nil && op.Op == "proxyconnect":
		return fmt.Errorf("cannot reach the proxy: %s", cause(op))
	case op != nil && op.Op != "read" && op.Op != "write" && op.Op != "readfrom":
		return fmt.Errorf("cannot reach %s: %s", origin, cause(op))
	case op != nil, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%s hung up without an answer", origin)
	}
	return fmt.Errorf("cannot post to %s: %w", origin, err)
}

// cause is the last part of a network error, without the addresses and ports before it.
func cause(err error) string {
	text := err.Error()
	return strings.TrimSpace(text[strings.LastIndex(text, ": ")+1:])
}
