package web

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/test/browser"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

type commandCounter struct {
	fixed
	atomic.Int32
}

func (a *commandCounter) CommandOverHTTP(c output.Command, client string) {
	a.Add(1)
	a.fixed.CommandOverHTTP(c, client)
}

func TestABrowserThatKnowsThePasswordSendsNoCommandForAnotherSite(t *testing.T) {
	ctx, agent := browser.Open(t), new(commandCounter)
	s, err := Listen(config.HTTP{Listen: "127.0.0.1:0", Username: "admin", Password: "sesame", Allow: readers.Control}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	go s.Serve(agent)
	defer s.Close()
	beep := s.URL() + "/api/readers/dock/commands/beep"
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method=post action=%q><button>go</button></form>`, beep)
	}))
	defer other.Close()

	do := func(actions ...chromedp.Action[chromedp.Void]) {
		t.Helper()
		if err := chromedp.Do(ctx, actions...); err != nil {
			t.Fatal(err)
		}
	}
	postFrom := func(page string) {
		t.Helper()
		do(chromedp.Navigate(page))
		browser.Evaluate(ctx, t, fmt.Sprintf(`fetch(%q, {method: "POST", mode: "no-cors", credentials: "include"}).finally(() => window.done = true)`, beep))
		testenv.Eventually(t, "the request", func() bool { return browser.Evaluate(ctx, t, "window.done") == "true" })
	}

	do(chromedp.Navigate(strings.Replace(s.URL(), "//", "//admin:sesame@", 1) + "/metrics"))
	if postFrom(s.URL() + "/metrics"); agent.Swap(0) != 1 {
		t.Fatal("the browser does not know the password")
	}
	postFrom(other.URL)
	// This refusal comes only after the password has passed.
	do(chromedp.Click("button"), chromedp.WaitReady("pre"))
	if got := browser.Evaluate(ctx, t, "document.body.innerText"); !strings.Contains(got, "another site") || agent.Load() != 0 {
		t.Errorf("%d commands came, and the form got %s", agent.Load(), got)
	}
}
