package azureiothub

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	topicTwinPatch  = "$iothub/twin/PATCH/properties/reported/?$rid="
	topicTwinAnswer = "$iothub/twin/res/"

	clearRequestID = "0" // the reports count from 1
	twinRetry      = time.Minute
	longestError   = 200 // characters, since all readers share the twin's 32 KB
)

// twin keeps the device's reported properties. Each patch holds all of them, so that the latest
// one is enough. The hub acknowledges a patch first, and says later whether it took it.
type twin struct {
	host output.Host

	mu       sync.Mutex
	reported reported
	requests int
	cleared  bool   // the hub has dropped the readers that are no longer in reported
	refusal  string // the status last logged
	retrying bool
}

// reported has no state for the agent, since no will can correct it. The twin's own connectionState serves.
type reported struct {
	Agent struct {
		ID      string     `json:"id"`
		Version string     `json:"version"`
		Started event.Time `json:"started"`
	} `json:"agent"`
	Readers map[string]readerStatus `json:"readers"`
}

// readerStatus is envelope.ReaderStatus with null for what is absent, since a patch keeps what it leaves out.
type readerStatus struct {
	State     string     `json:"state"`
	Since     event.Time `json:"since"`
	Protocol  string     `json:"protocol"`
	Inventory bool       `json:"inventory"`
	Model     *string    `json:"model"`
	Serial    *string    `json:"serial"`
	Firmware  *string    `json:"firmware"`
	Hardware  *string    `json:"hardware"`
	LastError *string    `json:"last_error"`
}

func newTwin(h output.Host, agent string, status envelope.AgentStatus) *twin {
	t := &twin{host: h, reported: reported{Readers: map[string]readerStatus{}}}
	t.reported.Agent.ID, t.reported.Agent.Version, t.reported.Agent.Started = agent, status.Version, status.Started
	t.clearReaders() // an earlier run may have had others
	t.report()
	return t
}

func (t *twin) setReader(name string, s envelope.ReaderStatus) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reported.Readers[name] = readerStatus{
		State: s.State, Since: s.Since, Protocol: s.Protocol, Inventory: s.Inventory,
		Model: orNull(s.Model), Serial: orNull(s.Serial), Firmware: orNull(s.Firmware), Hardware: orNull(s.Hardware),
		LastError: orNull(fmt.Sprintf("%.*s", longestError, s.LastError)),
	}
	t.report()
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func (t *twin) removeReader(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.reported.Readers, name)
	t.clearReaders()
	t.report()
}

func (t *twin) clearReaders() {
	t.cleared = false
	t.host.EndState("twin/clear", output.Message{Topic: topicTwinPatch + clearRequestID, Payload: []byte(`{"readers":null}`)})
}

func (t *twin) report() {
	t.requests++
	t.host.SetState("twin", output.Message{Topic: topicTwinPatch + strconv.Itoa(t.requests), Payload: envelope.JSON(t.reported)})
}

// answered takes the hub's verdict on a patch, which is an HTTP status.
func (t *twin) answered(status, requestID string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case !strings.HasPrefix(status, "2"):
		t.refused(status)
	case requestID == clearRequestID:
		t.cleared = true
		t.report() // the last one may have gone first
	case t.refusal != "":
		t.refusal = ""
		t.host.Log.Info("IoT Hub takes the twin's status again")
	}
}

func (t *twin) refused(status string) {
	if t.refusal != status {
		t.refusal = status
		t.host.Log.Warn("IoT Hub refused the twin's status, so it is out of date; events are not affected",
			"status", fmt.Sprintf("%.8s", status), "retry_in", twinRetry.String())
	}
	if !t.retrying {
		t.retrying = true
		time.AfterFunc(twinRetry, t.retry)
	}
}

func (t *twin) retry() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.retrying = false
	if !t.cleared {
		t.clearReaders()
	}
	t.report()
}
