//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"strings"
)

func mosquitto() string {
	if path, err := exec.LookPath("/usr/sbin/mosquitto"); err == nil { // which is not on every user's PATH
		return path
	}
	return "mosquitto"
}

func startBroker(address string, lines ...string) *process {
	// "user root" keeps root from changing to a user who cannot write the work folder. Others ignore it.
	config := fmt.Sprintf("user root\nlistener %s 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n%s\n",
		port(address), strings.Join(append(lines, brokerLines...), "\n"))
	p := start("mosquitto", mosquitto(), "-c", writeFile("mosquitto.conf", config))
	await("Mosquitto to listen", func() bool { return strings.Contains(p.log(), " running\n") })
	return p
}

// The ports lie below those that the system hands out, so none is taken while its owner is down.
const lowestPort, portCount = 10000, 2000

var lastPort = rand.N(portCount)

func freeAddress() string {
	var address string
	await("a free port", func() bool {
		lastPort = (lastPort + 1) % portCount
		address = fmt.Sprint("127.0.0.1:", lowestPort+lastPort)
		l, err := net.Listen("tcp", address)
		return err == nil && l.Close() == nil
	})
	return address
}

func port(address string) string { return address[strings.LastIndex(address, ":")+1:] }
