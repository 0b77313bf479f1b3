// Command toy-agent is the agent with one further protocol. It prints each event.
//
//	go run . config.toml
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/rfid-agent/rfid-agent/agent"
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: toy-agent CONFIG")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := agent.Run(ctx, os.Args[1], agent.Options{
		Protocols: []*readers.Protocol{toy},
		OnEvent:   func(e event.Event) { fmt.Println(e.Reader, e.Type, e.Tag.ID) },
	})
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
