package platformtest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mochi-mqtt/server/v2/packets"
)

// takeTwinRequest answers on a topic of its own. The publish itself is acknowledged even if the patch is refused.
func (h *IoTHub) takeTwinRequest(m packets.Packet) error {
	request, id, _ := strings.Cut(strings.TrimPrefix(m.TopicName, "$iothub/twin/"), "/?$rid=")
	var status int
	var body string
	switch {
	case id == "":
		return errors.New("no request id")
	case request == "GET":
		status, body = http.StatusOK, fmt.Sprintf(`{"desired":{"$version":1},"reported":%s}`, encode(h.reported))
	case request == "PATCH/properties/reported":
		if status = h.patch(m.Payload); status != http.StatusNoContent {
			h.refused(unspecified, "twin: status %d", status)
			body = fmt.Sprintf(`{"errorCode":%d000,"message":"refused"}`, status)
		}
	default:
		return errors.New("an unknown topic")
	}
	h.deliver(message(fmt.Sprintf("$iothub/twin/res/%d/?$rid=%s&$version=1", status, id), 0, body))
	return nil
}

func (h *IoTHub) patch(payload []byte) (status int) {
	if h.twinStatus != 0 {
		return h.twinStatus
	}
	var changes, next map[string]any
	h.decode(encode(h.reported), &next)
	if json.Unmarshal(payload, &changes) != nil || !merge(next, changes) || len(encode(next)) > 32<<10 {
		return http.StatusBadRequest
	}
	h.reported = next
	return http.StatusNoContent
}

// merge applies a patch, in which null deletes, and reports whether all its keys are allowed.
func merge(into, changes map[string]any) (ok bool) {
	for key, value := range changes {
		switch inner, isObject := value.(map[string]any); {
		case strings.ContainsAny(key, ".$ "):
			return false
		case value == nil:
			delete(into, key)
		case isObject:
			if _, wasObject := into[key].(map[string]any); !wasObject {
				into[key] = map[string]any{}
			}
			if !merge(into[key].(map[string]any), inner) {
				return false
			}
		default:
			into[key] = value
		}
	}
	return true
}

func encode(document map[string]any) []byte {
	encoded, _ := json.Marshal(document) // it came from JSON
	return encoded
}

// RefuseTwin answers every patch with this status, or with 0 takes them again.
func (h *IoTHub) RefuseTwin(status int) { h.locked(func() { h.twinStatus = status }) }

// Reported returns the twin's reported property at a path, or nil.
func (h *IoTHub) Reported(path ...string) any {
	value := read(h.server, func() any { return h.reported }) // a patch replaces it whole
	for _, key := range path {
		object, _ := value.(map[string]any)
		value = object[key]
	}
	return value
}

// TakesMethods reports whether the device is connected and has subscribed to direct methods.
func (h *IoTHub) TakesMethods() bool {
	return read(h.server, func() bool { return len(h.subscribers("$iothub/methods/POST/any")) > 0 })
}

// Online implements Service.
func (h *IoTHub) Online(reader string) bool {
	return h.Reported("readers", reader, "state") == "online" && h.TakesMethods()
}

// Call implements Service. The hub never sends a method twice, so a repeat is the caller's: a new method with the same id.
func (h *IoTHub) Call(reader, command, args string) *Call {
	id := read(h.server, func() int {
		h.made++
		return h.made
	})
	return h.Invoke(command, fmt.Sprintf(`{"reader":%q,"id":"call-%d","args":%s}`, reader, id, args))
}

// Invoke sends a direct method with any payload.
func (h *IoTHub) Invoke(method, payload string) *Call {
	call := &Call{server: h.server}
	call.send = func() {
		id := len(h.calls) + 1
		h.calls[id] = call
		h.deliver(message(fmt.Sprintf("$iothub/methods/POST/%s/?$rid=%x", method, id), 0, payload))
	}
	h.locked(call.send)
	return call
}

func (h *IoTHub) takeAnswer(m packets.Packet) error {
	var answer Answer
	var id int
	if _, err := fmt.Sscanf(m.TopicName, "$iothub/methods/res/%d/?$rid=%x", &answer.Status, &id); err != nil {
		return errors.New("an answer with no status or no request id")
	}
	if len(m.Payload) > 128<<10 || json.Unmarshal(m.Payload, &answer.Reply) != nil {
		return errors.New("an answer that is too long or not JSON")
	}
	if call := h.calls[id]; call != nil {
		call.answers = append(call.answers, answer)
	}
	return nil
}
