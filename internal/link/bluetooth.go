package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// bluetoothKind is an RFCOMM socket.
type bluetoothKind struct{}

func (bluetoothKind) traits() traits {
	return traits{name: readers.Bluetooth, example: "bt://00:02:C3:21:DE:FA"}
}

func (bluetoothKind) parse(target string) (string, error) {
	peer, err := parsePeer(target)
	return peer.String(), err
}

func (bluetoothKind) open(ctx context.Context, d *Dialer, e Endpoint) (readers.Link, error) {
	return d.openStream(ctx, e, d.orStandIn(dialBluetooth))
}

// bluetoothPeer is a device, and the RFCOMM channel of its serial port.
type bluetoothPeer struct {
	address [6]byte
	channel uint8
}

func parsePeer(target string) (bluetoothPeer, error) {
	const lastChannel = 30
	address, channel, named := strings.Cut(strings.TrimSuffix(target, "/"), "/")
	peer := bluetoothPeer{channel: 1}
	mac, err := net.ParseMAC(address)
	if err != nil || len(mac) != len(peer.address) {
		return peer, errors.New("needs the device's Bluetooth address, as `bluetoothctl devices` shows it")
	}
	peer.address = [6]byte(mac)
	if named {
		n, err := strconv.Atoi(channel)
		if err != nil || n < 1 || n > lastChannel {
			return peer, fmt.Errorf("needs a channel from 1 to %d after the address, or none", lastChannel)
		}
		peer.channel = uint8(n)
	}
	return peer, nil
}

func (p bluetoothPeer) String() string {
	text := strings.ToUpper(net.HardwareAddr(p.address[:]).String())
	if p.channel != 1 {
		text += "/" + strconv.Itoa(int(p.channel))
	}
	return text
}
