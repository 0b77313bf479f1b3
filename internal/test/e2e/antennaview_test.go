//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/test/browser"
)

func TestTheAntennaViewOnAPhone(t *testing.T) {
	const markup = "<b>=1+1</b>"
	ctx := browser.Open(t)
	s := newSite(t, `portals.mat = { zones = ["`+markup+`"], quiet = "500ms" }`)
	r, device := onLLRP(s, llrpsim.Quirks{}, "inventory = false", `publish = ["presence"]`, `depart_after = "1h"`,
		`antennas = { 2 = "`+markup+`" }`, "min_rssi_dbm = -70", `exclude = ["E2"]`)
	s.run()
	empty := func() {
		for _, tag := range r.Field().Tags() {
			r.Field().Remove(tag)
		}
	}
	stock(r, 0, 5000, sim.Signals{1: -60})
	s.do("llrp", "inventory", "")
	empty()

	hostile, err := epc.Encode("urn:epc:tag:sgtin-198:1.0614141.812345.%3Cb%3Ebold")
	must(t, err)
	for tag, signals := range map[*sim.Tag]sim.Signals{
		sim.NewGen2(hostile): {1: -40, 2: -65}, newTag("34000000000000000000AAAA"): {1: -75}, newTag("E2000000000000000000BBBB"): {1: -50},
	} {
		device.Place(tag, signals)
		r.Field().Add(tag)
	}
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 740), chromedp.Navigate(s.page), chromedp.WaitVisible("#readers a")))
	browser.Evaluate(ctx, t, `$("#readers a").click()`)
	must(t, chromedp.Do(ctx, chromedp.WaitVisible("#tags tr")))

	shows := func(selector string, want ...string) {
		t.Helper()
		s.agent.await(fmt.Sprintf("%s to show %q", selector, want), func() bool {
			got := browser.Evaluate(ctx, t, fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.textContent).join("|")`, selector))
			for _, part := range want {
				if !strings.Contains(got, part) {
					return false
				}
			}
			return true
		})
	}
	do := func(script string) { browser.Evaluate(ctx, t, "(() => {"+script+"})()") }
	s.do("llrp", "start_inventory", "")
	shows("#total", "1 to 50 of 5,003 tags · 2 left out by the filters")
	do(`$("#next").click()`)
	shows("#tags tr:first-child .id", "3074257BF7194E4000000032")

	do(`$("#sort").value = "signal"; $("#sort").onchange()`)
	shows("#tags tr:first-child", "%3Cb%3Ebold", "-40 dBm", "-65 dBm")
	do(`$("#tags button").click()`)
	shows("#plot text", "min_rssi_dbm -70", "-40 dBm")
	must(t, chromedp.Do(ctx, chromedp.WaitReady("#plot circle.c0"), chromedp.WaitReady("#plot circle.c1")))
	shows("#antennas", markup)
	for expression, want := range map[string]string{
		`document.querySelectorAll("b").length`: "0", `$("#tags").children.length`: "50", `document.documentElement.scrollWidth`: "360",
	} {
		if got := browser.Evaluate(ctx, t, expression); got != want {
			t.Errorf("%s is %s, want %s", expression, got, want)
		}
	}

	do(`$("#left-out").click()`)
	shows("#tags", "left out by min_rssi_dbm", "too weak", "left out by exclude")
	do(`$("#left-out").click(); $("#search").value = "812345.499"; $("#search").oninput()`)
	shows("#total", "11 tags")
	if _, file := s.get("/" + browser.Evaluate(ctx, t, `$("#csv").getAttribute("href")`)); strings.Count(file, "\nllrp,") != 11 {
		t.Errorf("the download is\n%s", file)
	}
	empty()
	shows("#passes td", "mat", "1 tag")
	s.agent.stop()
	must(t, chromedp.Do(ctx, chromedp.WaitVisible("#lost")))
}
