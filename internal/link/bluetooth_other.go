//go:build !linux

package link

import (
	"context"
	"errors"
	"io"
)

func dialBluetooth(context.Context, Endpoint) (io.ReadWriteCloser, error) {
	return nil, errors.New("bt:// needs Linux (pair the device, and use the serial port that the system then adds)")
}
