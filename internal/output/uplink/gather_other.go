//go:build !linux

package uplink

func gatherAcks() {}
