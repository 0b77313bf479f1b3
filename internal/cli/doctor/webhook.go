package doctor

import (
	"context"
	"net/http"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
)

func (d *doctor) checkWebhook(ctx context.Context) {
	w := d.Config.Webhook
	d.heading("Webhook %s", webhook.Origin(w.URL))
	began := time.Now()
	switch status, err := webhook.Try(ctx, w.Options()); {
	case err == nil:
		d.say(passed, "It took an empty array of events with status %d, in %s.", status, brief(time.Since(began)))
	case status == http.StatusBadRequest, status == http.StatusUnprocessableEntity:
		d.say(warned, "It refuses an empty array, and may still take events: %v", err)
	default:
		d.say(failed, "It would take no events: %v", err)
	}
	if w.Secret == "" && w.SecretFile == "" {
		d.say(skipped, "Requests are not signed, since webhook.secret is not set.")
	}
}
