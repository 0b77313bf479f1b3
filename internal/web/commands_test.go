package web

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

func post(t *testing.T, base, password, command, body string) string {
	t.Helper()
	r, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, base+"/api/readers/dock/commands/"+command, strings.NewReader(body))
	r.SetBasicAuth("admin", password)
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%d %s", response.StatusCode, documented(t, "POST /api/readers/{reader}/commands/{name}", response))
}

func TestACommandAnswersAsOpenAPISays(t *testing.T) {
	base := serve(t, config.HTTP{Username: "admin", Password: "sesame", Allow: readers.Control}, `{}`)
	for _, c := range []struct{ command, body, want string }{
		{"beep", `{"id":"7","args":{"n":1}}`, `200 {"id":"7","command":"beep","ok":true,"result":{"args":{"n":1},"reader":"dock"}}`},
		{"beep", "", "200"},
		{"beep", strings.Repeat(" ", envelope.MaxRequest), "200"},
		{"beep", strings.Repeat(" ", envelope.MaxRequest+1), "413"},
		{"beep", "{", "400"},
		{"beep?times=2", "", "400"},
		{"forbidden", "", "403"},
		{"unknown_reader", "", "404"},
		{"unknown_command", "", "404"},
		{"busy", "", "429"},
		{"timeout", "", "422"},
	} {
		if got := post(t, base, "sesame", c.command, c.body); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s %.40q: got %s, want %s", c.command, c.body, got, c.want)
		}
	}
	if got := post(t, base, "wrong", "beep", ""); !strings.HasPrefix(got, "401") {
		t.Errorf("with a wrong password: %s", got)
	}
	expect(t, http.DefaultClient, "GET "+strings.Replace(base, "//", "//admin:sesame@", 1)+"/api/readers/dock/commands/beep", "", "405 use POST")
}

// slow replies after a while.
type slow struct {
	fixed
	after time.Duration
}

func (s slow) CommandOverHTTP(c output.Command, client string) {
	time.AfterFunc(s.after, func() { s.fixed.CommandOverHTTP(c, client) })
}

func TestASlowCommandOutlastsTheServersTimeouts(t *testing.T) {
	t.Parallel()
	const timeout = time.Second
	s, err := Listen(config.HTTP{Listen: "127.0.0.1:0", Username: "admin", Password: "sesame", Allow: readers.Control}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	s.server.ReadTimeout, s.server.WriteTimeout = timeout, timeout
	go s.Serve(slow{after: 2 * timeout})
	if got := post(t, s.URL(), "sesame", "beep", "{}"); !strings.HasPrefix(got, "200") {
		t.Errorf("got %s", got)
	}
}

func TestCommandsNeedBothALevelAndAPassword(t *testing.T) {
	for _, c := range []config.HTTP{{}, {Username: "admin", Password: "sesame"}, {Allow: readers.Write}} {
		if got := post(t, serve(t, c, `{}`), "sesame", "beep", ""); !strings.HasPrefix(got, "403") || !strings.Contains(got, "http.allow") {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestAnotherSitesPageSendsNoCommand(t *testing.T) {
	for _, c := range []struct {
		target, origin, site string
		want                 int
	}{
		{"http://gateway.example", "", "", 200}, // a script
		{"http://192.0.2.7:9630", "http://192.0.2.7:9630", "", 200},
		{"http://[::1]:9630", "http://[::1]:9630", "same-origin", 200},
		{"https://gateway.example", "https://gateway.example", "same-origin", 200},
		{"http://192.0.2.7:9630", "http://other.example", "", 403},
		{"http://192.0.2.7:9630", "null", "", 403},
		{"http://localhost:9630", "http://localhost:8080", "same-site", 403},
		{"https://gateway.example", "", "cross-site", 403},
		{"http://rebound.example:9630", "http://rebound.example:9630", "", 403},
	} {
		r, w := httptest.NewRequest(http.MethodPost, c.target, nil), httptest.NewRecorder()
		r.SetPathValue("name", "beep")
		r.Header.Set("Origin", c.origin)
		r.Header.Set("Sec-Fetch-Site", c.site)
		if (&Server{takesCommands: true}).command(fixed{}, w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}

func TestWrongPasswordsAreSlowedForTheirAddressAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLogin("admin", "sesame")
		try := func(address, password string, want int) {
			t.Helper()
			if got := l.try(address, fingerprint("admin", password)); got != want {
				t.Fatalf("%s with %q: got %d, want %d", address, password, got, want)
			}
		}
		for range guessBurst {
			try("a", "sesame", 200)
			try("a", "wrong", 401)
		}
		try("a", "sesame", 429)
		try("b", "sesame", 200)
		time.Sleep(time.Second)
		try("a", "sesame", 200)
		for n := range 2 * mostGuessers {
			try(fmt.Sprint(n), "wrong", 401)
		}
		if len(l.guessers) > mostGuessers {
			t.Errorf("%d addresses are remembered", len(l.guessers))
		}
	})
}
