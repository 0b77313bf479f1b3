// Package e2e tests the built binary as its users meet it: through real brokers, simulated readers,
// signals and HTTP. Every MQTT message that a test receives is checked against docs/schemas.
// The tests run only on Linux.
package e2e
