// This consumer prints each tag read once, and asks the first reader that it hears what it is.
//
//	go run ./docs/examples/go [mqtt://127.0.0.1:1883]
package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"sync"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-agent/rfid-agent/event"
)

// remembered is how many ids are kept to recognise repeats. A real consumer would
// make the id a unique key in its database instead.
const remembered = 100_000

var (
	seen   = map[string]bool{}
	oldest []string
	ask    sync.Once
)

func main() {
	url := append(os.Args[1:], "mqtt://127.0.0.1:1883")[0]
	options := mqtt.NewClientOptions().AddBroker(url).SetOnConnectHandler(func(c mqtt.Client) {
		c.Subscribe("rfid/+/+/reply", 1, func(_ mqtt.Client, m mqtt.Message) { fmt.Printf("reply %s\n", m.Payload()) })
		c.Subscribe("rfid/+/+/tags", 1, onReads).Wait()
		fmt.Println("listening")
	})
	if token := mqtt.NewClient(options).Connect(); token.Wait() && token.Error() != nil {
		log.Fatal(token.Error())
	}
	select {}
}

func onReads(c mqtt.Client, m mqtt.Message) {
	// The payload is one event or, if the agent sends batches, an array of them.
	events := make([]event.Event, 1)
	if json.Unmarshal(m.Payload(), &events[0]) != nil && json.Unmarshal(m.Payload(), &events) != nil {
		log.Printf("not an event on %s", m.Topic())
		return
	}
	for _, e := range events {
		if isRepeat(e.ID) {
			continue
		}
		fmt.Println("read", e.Tag.ID, "at", e.Reader)
		ask.Do(func() {
			// With an id, the command runs once even if the broker delivers it twice.
			c.Publish("rfid/"+e.Agent+"/"+e.Reader+"/cmd/get_info", 1, false, `{"id":"`+rand.Text()+`"}`)
		})
	}
}

func isRepeat(id string) bool {
	if seen[id] {
		return true
	}
	seen[id], oldest = true, append(oldest, id)
	if len(oldest) > remembered {
		delete(seen, oldest[0])
		oldest = oldest[1:]
	}
	return false
}
