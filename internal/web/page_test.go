package web

import (
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/test/browser"
)

const markup = "<img src=x onerror=alert(1)><b>bold</b>"

const overview = `{"id":"gw1","version":"1.0","started":"2026-03-01T09:30:00Z","broker":{"url":"mqtt://broker","connected":true},"spool":{"events":4},
 "webhook":{"url":"https://app.example","problem":"it answered 503","spool":{"events":3}},
 "readers":[
  {"name":"dock","state":"online","inventory":true,"model":"` + markup + `","rate":[0,10,20],"present":3},
  {"name":"pen","state":"offline","protocol":"idblue","last_error":"unplugged ` + markup + `","rate":[0,0,0]}],
 "zones":[{"name":"` + markup + `","tags":1,"entries":4,"watching":true},{"name":"yard","tags":0,"entries":0}],
 "portals":[{"name":"door","in_view":2,"evicted":0,"directions":[{"from":"hall","to":"yard","tags":5},{"from":"yard","to":"hall","tags":1}]}],
 "rules":[{"name":"lamp","when":"tag.moved","fired":2,"failed":1,"problem":"beep on pen: offline"}],
 "state_file":{"problem":"disk full"},
 "recent":[
  {"type":"barcode.read","time":"2026-03-01T09:30:02Z","reader":"pen","barcode":{"text":"` + markup + `"}},
  {"type":"tag.moved","time":"2026-03-01T09:30:01Z","reader":"dock","tag":{"id":"AB"},"from":"yard","to":"hall"},
  {"type":"portal.passed","time":"2026-03-01T09:30:01Z","reader":"dock","portal":"door","from":"hall","to":"yard","total":5},
  {"type":"tag.read","time":"2026-03-01T09:30:01Z","reader":"dock","tag":{"id":"3074257BF7194E4000001A85","epc":{"uri":"urn:epc:id:sgtin:0614141.812345.6789"}}}]}`

func TestPageInChromium(t *testing.T) {
	ctx := browser.Open(t)
	url := serve(t, config.HTTP{Username: "admin", Password: "sesame"}, overview)
	url = strings.Replace(url, "//", "//admin:sesame@", 1)
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(360, 740), chromedp.Navigate(url), chromedp.WaitVisible("#feed tr")); err != nil {
		t.Fatal(err)
	}
	evaluate := func(expression string) string { return browser.Evaluate(ctx, t, expression) }
	for expression, want := range map[string]string{
		`document.querySelector("#feed td:nth-child(4)").textContent`:                                    markup,
		`document.querySelector("#webhook").innerText.split(/\n+/).slice(-2)`:                            "https://app.example · 3 waiting,it answered 503",
		`document.querySelectorAll("img, b").length`:                                                     "0",
		`[...document.querySelectorAll(".state")].map(e => e.textContent)`:                               "connected,failing,7 waiting,online,offline,1 tag,0 tags,6 passed,2 fired",
		`document.querySelector("#zones .name").textContent`:                                             markup,
		`document.querySelector("#zones article:not(.good) .details").textContent`:                       "0 moved in · no reader is scanning it",
		`document.querySelector("#zones article:last-child .details").textContent`:                       "5 to yard · 1 to hall · 2 in view",
		`document.querySelector("#feed tr:nth-child(3) td:last-child").textContent`:                      "through door · from hall to yard · 5 in all",
		`document.querySelector("#rules .problem").textContent`:                                          "beep on pen: offline",
		`document.querySelector("#spool .problem").textContent.endsWith("disk full")`:                    "true",
		`document.querySelector("#feed tr:nth-child(2) td:last-child").textContent`:                      "from yard to hall",
		`document.querySelector("#readers article:last-child .problem").textContent`:                     "unplugged " + markup,
		`document.querySelector("polyline").getAttribute("points")`:                                      "0,20 1,10 2,0",
		`[...document.querySelectorAll("#readers .state")].map(e => getComputedStyle(e).color)`:          "rgb(18, 115, 58),rgb(179, 38, 30)",
		`document.documentElement.scrollWidth <= 360`:                                                    "true",
		`performance.getEntriesByType("resource").every(r => new URL(r.name).origin == location.origin)`: "true",
	} {
		if got := evaluate(expression); got != want {
			t.Errorf("%s is %q, want %q", expression, got, want)
		}
	}
	for scheme, want := range map[string]string{"light": "rgb(245, 246, 248)", "dark": "rgb(18, 21, 27)"} {
		media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
		if _, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, media); err != nil {
			t.Fatal(err)
		}
		if got := evaluate(`getComputedStyle(document.body).backgroundColor`); got != want {
			t.Errorf("the %s background is %s", scheme, got)
		}
	}
}
