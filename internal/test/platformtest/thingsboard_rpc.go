package platformtest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
)

const rpcTopic = "v1/gateway/rpc"

func (b *ThingsBoard) takeAnswer(payload []byte) error {
	var m struct {
		Device string
		ID     *int
		Data   *Answer
	}
	if err := json.Unmarshal(payload, &m); err != nil || m.ID == nil || m.Data == nil {
		return cmp.Or(err, errors.New("an answer with no id or no data"))
	}
	d, err := b.hearFrom(m.Device, "", 0)
	if err != nil {
		return err
	}
	if call := cmp.Or(d.pending[*m.ID], d.answered[*m.ID]); call != nil {
		call.answers, d.answered[*m.ID] = append(call.answers, *m.Data), call
		delete(d.pending, *m.ID)
	}
	return nil
}

// Call implements Service. Until a call is answered, it is sent each time its device connects.
func (b *ThingsBoard) Call(reader, command, params string) *Call {
	return read(b.server, func() *Call {
		name := agent + "-" + reader
		d := b.device(name, "")
		m := message(rpcTopic, 1, fmt.Sprintf(`{"device":%q,"data":{"id":%d,"method":%q,"params":%s}}`, name, d.nextID, command, params))
		call := &Call{server: b.server, send: func() {
			if d.connected() {
				b.deliver(m)
			}
		}}
		d.pending[d.nextID] = call
		d.nextID++
		call.send()
		return call
	})
}

// RestartIDs forgets all calls and counts their ids from 0 again, as a restart of the server does.
func (b *ThingsBoard) RestartIDs() {
	b.locked(func() {
		for _, d := range b.devices {
			d.pending, d.answered, d.nextID = map[int]*Call{}, map[int]*Call{}, 0
		}
	})
}
