package brokertest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// HAProxy starts a balancer that gives each connection to the next node in turn, whether that is alive or not.
// Its OpenAddr is the given one, which stays open while the balancer is stopped.
func HAProxy(t testing.TB, openAddr string, nodes ...string) *Server {
	t.Helper()
	s := &Server{Addr: freeAddress(t), OpenAddr: openAddr, t: t}
	config := "global\n nbthread 1\n maxconn 200\nlisten mqtt\n mode tcp\n balance roundrobin\n retries 0\n" +
		" timeout connect 10s\n timeout client 1h\n timeout server 1h\n bind " + s.Addr + "\n"
	lines := []string{config}
	for i, node := range nodes {
		lines = append(lines, fmt.Sprintf(" server node%d %s\n", i, node))
	}
	s.launchWith(testenv.Program(t, "haproxy"), "-db", "-f", File(t, strings.Join(lines, "")))
	return s
}

// Pair starts two Mosquittos with a bridge between them, behind HAProxy.
func Pair(t testing.TB) *Server {
	t.Helper()
	a := Mosquitto(t, "log_type subscribe")
	b := Mosquitto(t, "connection pair\naddress "+a.OpenAddr+"\nbridge_protocol_version mqttv50\nnotifications false\ntopic # both 1")
	testenv.Eventually(t, "the bridge", func() bool { return strings.Contains(a.Log(), "pair 1 #") })
	return HAProxy(t, a.OpenAddr, a.Addr, b.Addr)
}

// RabbitMQ starts one node, which takes many seconds, and returns n addresses that each lead to a virtual host of its own.
func RabbitMQ(t testing.TB, n int) (addresses []string) {
	t.Helper()
	program, dir, epmd := testenv.Program(t, "/usr/lib/rabbitmq/bin/rabbitmq-server"), t.TempDir(), freeAddress(t)
	type object = map[string]any
	var hosts, permissions []object
	config, byPort := "listeners.tcp = none\nlog.console = true\nlog.file = false\n", object{}
	for i := range n {
		address, name := freeAddress(t), fmt.Sprint("host", i)
		addresses, byPort[port(address)], hosts = append(addresses, address), name, append(hosts, object{"name": name})
		permissions = append(permissions, object{"user": "guest", "vhost": name, "configure": ".*", "read": ".*", "write": ".*"})
		config += fmt.Sprintf("mqtt.listeners.tcp.%d = %s\n", i, address)
	}
	definitions, err := json.Marshal(object{
		"users": []object{{"name": "guest", "password": "guest", "tags": ""}}, "vhosts": hosts, "permissions": permissions,
		"global_parameters": []object{{"name": "mqtt_port_to_vhost_mapping", "value": byPort}},
	})
	must(t, err)
	must(t, os.WriteFile(dir+"/rabbitmq.conf", []byte(config+"load_definitions = "+File(t, string(definitions))+"\n"), 0o600))

	// Erlang would otherwise start a name server that listens everywhere, and outlives the test.
	(&Server{Addr: epmd, OpenAddr: epmd, t: t}).launchWith(testenv.Program(t, "epmd"), "-address", "127.0.0.1", "-port", port(epmd))
	node := &Server{Addr: freeAddress(t), t: t} // Erlang's own port, which opens long before the others
	node.OpenAddr = node.Addr
	env, err := exec.LookPath("env")
	must(t, err)
	node.launchWith(env, "HOME="+dir, "ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT="+port(epmd), "RUNNING_UNDER_SYSTEMD=true",
		"RABBITMQ_NODENAME=test@localhost", "RABBITMQ_DIST_PORT="+port(node.Addr), "RABBITMQ_CONFIG_FILE="+dir+"/rabbitmq.conf",
		"RABBITMQ_MNESIA_BASE="+dir, "RABBITMQ_LOG_BASE="+dir, "RABBITMQ_ENABLED_PLUGINS_FILE="+File(t, "[rabbitmq_mqtt]."),
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}", program)
	for _, stage := range []string{"Starting RabbitMQ", "Server startup complete"} { // each may take long on a busy machine
		testenv.Eventually(t, "RabbitMQ to log "+stage, func() bool { return strings.Contains(node.Log(), stage) })
	}
	return addresses
}
