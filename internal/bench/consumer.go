//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
	"github.com/rfid-agent/rfid-agent/topics"
)

// A consumer is the soak's application. It sends commands, and ticks off the counters in event ids.
// Its session outlasts the broker's restarts.
type consumer struct {
	client   mqtt.Client
	commands int

	mu        sync.Mutex
	events    checklist
	replies   int
	succeeded map[string]int // by the topic of the reply
}

func newConsumer(broker string) *consumer {
	c := &consumer{succeeded: map[string]int{}}
	c.client = mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tcp://" + broker).SetClientID("consumer").
		SetCleanSession(false).SetMaxReconnectInterval(time.Second))
	finish := func(t mqtt.Token) {
		await("the broker to answer the consumer", func() bool { return t.WaitTimeout(time.Second) })
		check(t.Error())
	}
	finish(c.client.Connect())
	for _, leaf := range []string{topics.Tags, topics.Presence, topics.Barcodes, topics.Events, topics.Reply} {
		finish(c.client.Subscribe(tree.Reader("+", leaf), 1, c.receive))
	}
	return c
}

func (c *consumer) receive(_ mqtt.Client, m mqtt.Message) {
	var body struct {
		ID string `json:"id"`
		OK bool   `json:"ok"`
	}
	check(json.Unmarshal(m.Payload(), &body))
	c.mu.Lock()
	defer c.mu.Unlock()
	if !strings.HasSuffix(m.Topic(), "/"+topics.Reply) {
		_, count, _ := strings.Cut(body.ID, "-") // the agent is never restarted, so there is one run id
		c.events.tick(must(strconv.Atoi(count)) - 1)
	} else if c.replies++; body.OK {
		c.succeeded[m.Topic()]++
	}
}

// command sends the next command to the next reader.
func (c *consumer) command() {
	p, tag := protocols.All[c.commands%len(protocols.All)], demo.UHFTag
	if p.Handheld {
		tag = demo.HFTag
	}
	commands := [][2]string{
		{"get_info", "{}"}, {"read_tag", `{"tag":"` + tag + `","length":8}`}, {"inventory", "{}"},
		{"write_tag", `{"tag":"` + tag + `","data":"020023A4"}`}, {"get_present", "{}"}, {"no_such_command", "{}"},
	}
	command := commands[c.commands/len(protocols.All)%len(commands)]
	c.commands++
	c.client.Publish(tree.Command(p.Name, command[0]), 0, false, fmt.Sprintf(`{"id":"%d","args":%s}`, c.commands, command[1]))
}

// audit waits for the events that the agent has published, and reports on them and on the commands.
func (c *consumer) audit(published int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for deadline := time.Now().Add(patience); c.events.unique < published && time.Now().Before(deadline); c.mu.Lock() {
		c.mu.Unlock()
		time.Sleep(100 * time.Millisecond)
	}
	var problems []error
	missing := max(len(c.events.seen), published) - c.events.unique
	if missing > 0 {
		problems = append(problems, fmt.Errorf("%d event ids are missing", missing))
	}
	english.Printf("Events: %d, with %d ids missing and %d duplicates.\nCommands: %d sent, %d answered; succeeded:",
		c.events.unique, missing, c.events.duplicates, c.commands, c.replies)
	for _, name := range protocols.Names() {
		succeeded := c.succeeded[tree.Reader(name, topics.Reply)]
		if fmt.Print(" ", name, " ", succeeded); succeeded == 0 {
			problems = append(problems, fmt.Errorf("no command succeeded on %s", name))
		}
	}
	fmt.Println(".")
	return errors.Join(problems...)
}
