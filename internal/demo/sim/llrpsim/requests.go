package llrpsim

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// handle answers one request.
func (r *Reader) handle(c *client, request []byte) {
	head, id := int(binary.BigEndian.Uint16(request)), int(binary.BigEndian.Uint32(request[6:]))
	version, kind := head>>10&7, head&1023
	rule := requestRules().typed[ruleKey{kind: kind}]
	switch {
	case version != 1:
		answer := Message(errorType, id, r.status(refuse(unsupportedVersion, "only version 1 is supported")))
		answer[0] = byte(version << 2)
		c.send(answer)
		return
	case rule == nil, kind == customType && (r.model.maker != Impinj || r.quirks.NoExtensions):
		c.send(Message(errorType, id, r.status(refuse(unsupportedMessage, "message %d is not supported", kind))))
		return
	}
	n, no := parse(rule, request[10:])
	if no == nil && n.usesOtherThan(c.extensions) {
		no = refuse(unsupportedParameter, "those extensions are not enabled")
	}
	if no == nil && n.name == "KEEPALIVE_ACK" { // an answer, and no request
		c.unanswered = 0
		return
	}
	var result []byte
	if no == nil {
		switch r.hook.React(hookName(n)) {
		case sim.Ignore:
			return
		case sim.Refuse:
			no = refuse(deviceError, "told to refuse")
		default:
			result, no = r.execute(c, n, request[10:])
		}
	}
	switch status := r.status(no); rule.name {
	case "GET_REPORT", "ENABLE_EVENTS_AND_REPORTS":
		if no != nil {
			c.send(Message(errorType, id, status))
		}
	case "CLOSE_CONNECTION":
		c.send(Message(4, id, status))
	case "CUSTOM_MESSAGE":
		c.send(Message(kind, id, binary.BigEndian.AppendUint32(nil, Impinj), []byte{22}, status))
	default:
		c.send(Message(kind+10, id, status, result))
	}
}

func (r *Reader) status(no *refusal) []byte {
	const kept = 100
	if no == nil {
		return build("Status", 0, []byte{})
	}
	if len(r.refusals) < kept {
		r.refusals = append(r.refusals, no.text)
	}
	return build("Status", no.code, []byte(no.text))
}

func hookName(n *node) string {
	switch {
	case n.name == "SET_READER_CONFIG" && n.children != nil:
		return n.name + " " + n.children[0].name
	case n.name == "GET_READER_CONFIG" && n.children != nil:
		return n.name + " extension"
	case n.name == "GET_READER_CONFIG" && n.flag("what"):
		return n.name + " part"
	}
	return n.name
}

// execute returns what follows the status in the answer.
func (r *Reader) execute(c *client, n *node, body []byte) ([]byte, *refusal) {
	switch n.name {
	case "GET_READER_CAPABILITIES":
		return r.model.capabilities, nil
	case "GET_READER_CONFIG":
		return r.getConfig(c, n)
	case "GET_ROSPECS":
		return r.listROSpecs(), nil
	case "GET_ACCESSSPECS":
		return r.listAccessSpecs(), nil
	case "CLOSE_CONNECTION":
		r.dropClient()
		return nil, nil
	case "CUSTOM_MESSAGE":
		if n.number("vendor") != Impinj || n.number("subtype") != 21 {
			return nil, refuse(unsupportedMessage, "that custom message is not supported")
		}
		c.extensions = Impinj
		return nil, nil
	}
	r.changes++
	return nil, r.change(c, n, body)
}

func (r *Reader) change(c *client, n *node, body []byte) *refusal {
	switch verb, object, _ := strings.Cut(n.name, "_"); {
	case n.name == "SET_READER_CONFIG":
		return r.setConfig(n)
	case n.name == "GET_REPORT":
		r.flush()
	case n.name == "ENABLE_EVENTS_AND_REPORTS" && !r.model.holds:
		return refuse(unsupportedMessage, "reports cannot be held")
	case n.name == "ENABLE_EVENTS_AND_REPORTS" && r.quirks.SlowRelease:
		c.releaseAt = time.Now().Add(time.Second)
	case n.name == "ENABLE_EVENTS_AND_REPORTS":
		r.release()
	case n.name == "ADD_ROSPEC":
		return r.addROSpec(n.children[0], body)
	case n.name == "ADD_ACCESSSPEC":
		return r.addAccessSpec(n.children[0], body)
	case object == "ROSPEC":
		return r.changeROSpec(verb, n.number("id"))
	default:
		return r.changeAccessSpecs(verb, n.number("id"))
	}
	return nil
}
