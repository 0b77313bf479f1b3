package webhook

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/spool"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

const (
	secret      = "whsec_c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0"
	otherSecret = "whsec_b3RoZXItb3RoZXItb3RoZXItb3RoZXItb3Ro"
	token       = "t0ps3cret" // stands wherever a user may put one
)

// A rig is an Output with a spool of numbered events, and a receiver.
type rig struct {
	*Output
	t        *testing.T
	options  Options
	spool    *spool.Spool
	server   *httptest.Server
	stop     func()
	appended int

	mu       sync.Mutex
	handle   func(w http.ResponseWriter, r *http.Request, body []byte) (taken bool) // nil takes all
	requests []request
	taken    []int
	lost     int
	log      bytes.Buffer
}

type request struct {
	header http.Header
	body   []byte
	at     time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t}
	r.server = httptest.NewUnstartedServer(r)
	r.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	t.Cleanup(r.server.Close)
	r.options = Options{URL: "http://" + r.server.Listener.Addr().String() + "/" + token + "?key=" + token, Batch: 100, Timeout: testenv.Patience}
	var err error
	r.spool, err = spool.Open(spool.Options{Dir: t.TempDir(), MaxSize: 1 << 30, SyncInterval: time.Hour, Gap: func(g event.Gap) (output.Stream, []byte) {
		return "events", fmt.Appendf(nil, `{"lost":%d}`, g.Count)
	}})
	must(t, err)
	t.Cleanup(func() { r.spool.Close() })
	return r
}

func (r *rig) start() {
	if r.server.URL == "" {
		r.server.Start()
	}
	r.Output = New(r.options, r.spool, nil, slog.New(slog.NewTextHandler(r, nil)))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
	r.t.Cleanup(func() {
		if r.stop(); strings.Contains(r.logged(), token) || strings.Contains(r.logged(), "whsec_c") {
			r.t.Errorf("a secret is in the log:\n%s", r.logged())
		}
	})
}

func (r *rig) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *rig) Write(line []byte) (n int, err error) {
	r.with(func() { n, err = r.log.Write(line) })
	return n, err
}

func (r *rig) logged() (text string) {
	r.with(func() { text = r.log.String() })
	return text
}

func (r *rig) seen() (requests []request) {
	r.with(func() { requests = slices.Clone(r.requests) })
	return requests
}

func (r *rig) answer(handle func(http.ResponseWriter, *http.Request, []byte) bool) {
	r.with(func() { r.handle = handle })
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	var from io.Reader = req.Body
	if req.Header.Get("Content-Encoding") == "gzip" {
		from, _ = gzip.NewReader(from)
	}
	body, err := io.ReadAll(from)
	if err != nil {
		return
	}
	var events []struct{ N, Lost int }
	if err := json.Unmarshal(body, &events); err != nil || req.Method != http.MethodPost || req.RequestURI != "/"+token+"?key="+token {
		r.t.Errorf("got %s %s with %q", req.Method, req.RequestURI, body)
	}
	r.mu.Lock()
	handle := r.handle
	r.requests = append(r.requests, request{req.Header, body, time.Now()})
	r.mu.Unlock()
	if handle != nil && !handle(w, req, body) {
		return
	}
	r.with(func() {
		for _, e := range events {
			if r.lost += e.Lost; e.Lost == 0 {
				r.taken = append(r.taken, e.N)
			}
		}
	})
}

// append spreads events over several streams.
func (r *rig) append(count, padding int) {
	for range count {
		r.spool.Append(output.Stream(fmt.Sprint("dock", r.appended%7, "/tags")), fmt.Appendf(nil, `{"n":%d,"pad":"%*s"}`, r.appended, padding, ""))
		r.appended++
	}
}

func (r *rig) drained() (taken []int) {
	r.t.Helper()
	testenv.Eventually(r.t, "an empty spool", func() bool { return r.spool.Stats().Events == 0 && r.Status().Problem == "" })
	r.with(func() { taken = r.taken })
	return taken
}

// wantAll waits until every event has been taken once, in order.
func (r *rig) wantAll() {
	r.t.Helper()
	taken := r.drained()
	if len(taken) != r.appended || !slices.IsSorted(taken) || len(slices.Compact(taken)) != r.appended {
		r.t.Errorf("of %d events, got %v", r.appended, taken)
	}
}

// wantProblem waits for it to be shown, while all events wait.
func (r *rig) wantProblem(text string) {
	r.t.Helper()
	defer func() {
		if r.t.Failed() {
			r.t.Log(r.logged())
		}
	}()
	testenv.Eventually(r.t, text, func() bool { return strings.Contains(r.Status().Problem, text) })
	if waiting := r.spool.Stats().Events; waiting != int64(r.appended) {
		r.t.Errorf("%d of %d events wait", waiting, r.appended)
	}
}

func refuse(status int) func(http.ResponseWriter, *http.Request, []byte) bool {
	return func(w http.ResponseWriter, r *http.Request, _ []byte) bool {
		w.Header().Set("Location", "/elsewhere/"+token)
		http.Error(w, "bad token "+r.RequestURI, status)
		return false
	}
}

func verify(secret string) func(http.ResponseWriter, *http.Request, []byte) bool {
	verifier, _ := standardwebhooks.NewWebhook(secret)
	return func(w http.ResponseWriter, r *http.Request, body []byte) bool {
		return verifier.Verify(body, r.Header) == nil || refuse(http.StatusUnauthorized)(w, r, body)
	}
}

func TestAllStreamsShareSignedBatchesInOrder(t *testing.T) {
	for _, compressed := range []bool{false, true} {
		t.Run(fmt.Sprint("gzip ", compressed), func(t *testing.T) {
			r := newRig(t)
			r.options.Secret, r.options.Gzip = secret, compressed
			r.options.URL = strings.Replace(r.options.URL, "//", "//gw:"+token+"@", 1)
			r.options.Headers = map[string]string{"x-site": "Zürich"}
			r.options.HeadersFile = brokertest.File(t, "\uFEFF# a comment\r\nX-Api-Key:  "+token+"\r\n\r\n")
			r.answer(verify(secret))
			r.append(1000, 0)
			r.start()
			r.wantAll()
			seen := r.seen()
			h := seen[0].header
			user, password, _ := (&http.Request{Header: h}).BasicAuth()
			if len(seen) != 10 || h.Get("X-Site") != "Zürich" || h.Get("X-Api-Key") != token || user != "gw" || password != token ||
				h.Get("Content-Type") != "application/json" || (h.Get("Content-Encoding") == "gzip") != compressed ||
				h.Get("Webhook-Id") == seen[1].header.Get("Webhook-Id") || h["Idempotency-Key"] != nil {
				t.Errorf("%d requests, the first with %v", len(seen), h)
			}
		})
	}
}

func TestOnly2xxIsDelivery(t *testing.T) {
	for status, advice := range map[int]string{
		301: "redirect", 302: "redirect", 304: "304", 307: "redirect", 308: "redirect", 400: "JSON array", 401: "webhook.secret",
		404: "path", 410: "path", 429: "Too Many Requests", 500: "500", 503: "503", 504: "504", 599: "answered 599",
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			r := newRig(t)
			r.answer(refuse(status))
			r.append(3, 0)
			r.start()
			r.wantProblem(advice)
			testenv.Eventually(t, "retries", func() bool { return len(r.seen()) >= 3 })
			r.answer(func(w http.ResponseWriter, _ *http.Request, _ []byte) bool {
				w.WriteHeader(200 + status%5)
				return true
			})
			r.wantAll()
			seen := r.seen()
			if seen[0].header.Get("Webhook-Id") != seen[2].header.Get("Webhook-Id") || seen[2].at.Sub(seen[0].at) < 100*time.Millisecond {
				t.Errorf("the retries were %v", seen)
			}
			if log := r.logged(); strings.Count(log, "\n") != 2 || !strings.Contains(log, "takes events again") {
				t.Errorf("logged:\n%s", log)
			}
		})
	}
}

func TestAReceiverThatHangsOrIsLate(t *testing.T) {
	r := newRig(t)
	r.options.Timeout = 300 * time.Millisecond
	r.answer(func(_ http.ResponseWriter, req *http.Request, _ []byte) bool {
		<-req.Context().Done()
		return true // it stores them, but answers too late
	})
	r.append(5, 0)
	r.start()
	r.wantProblem("did not answer within 300ms")
	testenv.Eventually(t, "the late answer", func() (late bool) {
		r.with(func() { late = len(r.taken) > 0 })
		return late
	})
	r.answer(nil)
	if taken := r.drained(); len(taken) < 10 || !slices.Equal(taken[len(taken)-5:], []int{0, 1, 2, 3, 4}) {
		t.Errorf("got %v", taken)
	}
}

func TestAReceiverThatHangsUpOnLargeBatchesGetsSmallerOnes(t *testing.T) {
	r := newRig(t)
	r.answer(func(_ http.ResponseWriter, _ *http.Request, body []byte) bool {
		if len(body) > 10_000 {
			panic(http.ErrAbortHandler)
		}
		return true
	})
	r.append(100, 300)
	r.start()
	r.wantAll()
	if !strings.Contains(r.logged(), "hung up without an answer") {
		t.Errorf("logged:\n%s", r.logged())
	}
}

func TestAnEndlessAnswerStillCounts(t *testing.T) {
	r := newRig(t)
	r.answer(func(w http.ResponseWriter, _ *http.Request, _ []byte) bool {
		for {
			if _, err := w.Write(make([]byte, 4096)); err != nil {
				return true
			}
		}
	})
	r.append(300, 0)
	r.start()
	if r.drained(); len(r.seen()) != 3 {
		t.Errorf("%d requests", len(r.seen()))
	}
}

func limit(size int) func(http.ResponseWriter, *http.Request, []byte) bool {
	return func(w http.ResponseWriter, r *http.Request, body []byte) bool {
		return len(body) <= size || refuse(http.StatusRequestEntityTooLarge)(w, r, body)
	}
}

func TestTooLargeMakesBatchesSmaller(t *testing.T) {
	r := newRig(t)
	r.answer(limit(5000))
	r.append(1000, 300)
	r.start()
	if r.wantAll(); len(r.seen()) > 150 {
		t.Errorf("%d requests", len(r.seen()))
	}
}

func TestOneEventThatIsTooLargeIsCountedInAGap(t *testing.T) {
	r := newRig(t)
	r.answer(limit(5000))
	r.append(10, 0)
	r.append(1, 6000)
	r.append(10, 0)
	r.start()
	taken := slices.Compact(slices.Sorted(slices.Values(r.drained())))
	if len(taken) != 20 || slices.Contains(taken, 10) || r.lost != 1 {
		t.Errorf("got %v, and %d lost", taken, r.lost)
	}
}

func TestTooLargeForEverythingKeepsTheBacklog(t *testing.T) {
	r := newRig(t)
	r.answer(limit(0))
	r.append(4, 0)
	r.start()
	testenv.Eventually(t, "retries", func() bool { return len(r.seen()) >= 7 })
	r.wantProblem("413")
	r.answer(nil)
	if taken := slices.Compact(slices.Sorted(slices.Values(r.drained()))); len(taken) != 4 || r.lost != 0 {
		t.Errorf("got %v, and %d lost", taken, r.lost)
	}
}

func TestRetryAfterIsHonouredAndThenAFullBatchGoes(t *testing.T) {
	r := newRig(t)
	var refused atomic.Bool
	r.answer(func(w http.ResponseWriter, req *http.Request, body []byte) bool {
		w.Header().Set("Retry-After", "1")
		return refused.Swap(true) || refuse(http.StatusTooManyRequests)(w, req, body)
	})
	r.append(100, 0)
	r.start()
	r.wantAll()
	if seen := r.seen(); len(seen) != 2 || seen[1].at.Sub(seen[0].at) < time.Second {
		t.Errorf("%d requests, after %s", len(seen), seen[1].at.Sub(seen[0].at))
	}
}

func TestAStopNeitherWaitsForRetryAfterNorBreaksIt(t *testing.T) {
	r := newRig(t)
	r.answer(func(w http.ResponseWriter, req *http.Request, body []byte) bool {
		w.Header().Set("Retry-After", "3600")
		return refuse(http.StatusServiceUnavailable)(w, req, body)
	})
	r.append(1, 0)
	r.start()
	r.wantProblem("503")
	if r.stop(); len(r.seen()) != 1 {
		t.Errorf("%d requests", len(r.seen()))
	}
}

func TestRetryAfter(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "120": 2 * time.Minute, "99999999999999999999": time.Hour,
		"Mon, 02 Jan 2006 15:05:00 GMT": time.Minute, "Mon, 02 Jan 2006 15:00:00 GMT": 0, "Tue, 02 Jan 2007 15:00:00 GMT": time.Hour,
	} {
		if got := retryAfter(http.Header{"Retry-After": {text}, "Date": {"Mon, 02 Jan 2006 15:04:00 GMT"}}); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestFilesAreReadAgainAfterAFailure(t *testing.T) {
	r := newRig(t)
	r.options.SecretFile = brokertest.File(t, otherSecret+"\n")
	r.answer(verify(secret))
	r.append(3, 0)
	r.start()
	r.wantProblem("401")
	must(t, os.Remove(r.options.SecretFile))
	r.wantProblem("webhook.secret_file")
	must(t, os.WriteFile(r.options.SecretFile, []byte(secret), 0o600))
	r.wantAll()
}

// secure has the receiver ask for a client certificate, and returns settings that satisfy it.
func (r *rig) secure() remote.TLS {
	ca := brokertest.NewAuthority(r.t)
	certificate, err := tls.LoadX509KeyPair(ca.Issue("app.test"))
	must(r.t, err)
	authorities, err := userfile.Authorities(ca.File)
	must(r.t, err)
	r.server.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, ClientCAs: authorities, ClientAuth: tls.RequireAndVerifyClientCert}
	r.server.TLS.MaxVersion = tls.VersionTLS12 // which refuses a client within the handshake, so that no write races with that
	r.server.StartTLS()
	r.options.URL = strings.Replace(r.options.URL, "http:", "https:", 1)
	cert, key := ca.Issue("gw")
	return remote.TLS{CAFile: ca.File, KeyPair: userfile.KeyPair{CertFile: cert, KeyFile: key}}
}

func (r *rig) wantTry(edit func(*Options), want string) {
	r.t.Helper()
	o := r.options
	edit(&o)
	_, err := Try(r.t.Context(), o)
	if got := fmt.Sprint(err); !strings.Contains(got, cmp.Or(want, "<nil>")) || strings.Contains(got, token) {
		r.t.Errorf("got %s, want %s", got, want)
	}
}

func TestTLS(t *testing.T) {
	r := newRig(t)
	r.options.TLS = r.secure()
	r.wantTry(func(o *Options) { o.TLS.ServerName = "app.test" }, "")
	r.wantTry(func(o *Options) { o.TLS.ServerName = "other.test" }, "for another name")
	r.wantTry(func(o *Options) { o.TLS.CAFile = "" }, "check ca_file")
	r.append(3, 0)
	r.start()
	r.wantAll()
	r.wantTry(func(o *Options) { o.TLS.KeyPair = userfile.KeyPair{} }, "check cert_file")
}

func TestProxy(t *testing.T) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			r := newRig(t)
			proxy := brokertest.Tinyproxy(t, "gw", token)
			if scheme == "https" {
				r.options.TLS = r.secure()
			}
			r.options.Proxy = "http://gw:" + token + "@" + proxy.Addr
			r.append(3, 0)
			r.start()
			r.wantAll()
			r.wantTry(func(o *Options) { o.Proxy = "http://" + proxy.Addr }, "user:password")
			proxy.Stop()
			r.wantTry(func(*Options) {}, "cannot reach the proxy: connection refused")
		})
	}
}

func TestSomethingElseAtTheAddress(t *testing.T) {
	r := newRig(t)
	r.server.Start()
	r.wantTry(func(o *Options) { o.URL = strings.Replace(o.URL, "http:", "https:", 1) }, "does not speak https")

	echo, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	go func() {
		if conn, err := echo.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			conn.Close()
		}
	}()
	r.options.URL = "http://" + echo.Addr().String() + "/" + token
	r.wantTry(func(*Options) {}, "does not speak http")
	echo.Close()
	r.wantTry(func(*Options) {}, "cannot reach http://"+echo.Addr().String()+": connection refused")
}
