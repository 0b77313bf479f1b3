//go:build !linux

package link

import (
	"context"
	"errors"
	"io"
)

func dialInput(context.Context, Endpoint) (io.ReadWriteCloser, error) {
	return nil, errors.New("input:// needs Linux; set the reader to be a serial port instead")
}
