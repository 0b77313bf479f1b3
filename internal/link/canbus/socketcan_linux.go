package canbus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"go.einride.tech/can"
	"go.einride.tech/can/pkg/socketcan"
)

const (
	canLinkType = "280" // ARPHRD_CAN
	// A CAN interface queues only ten frames by default, and refuses more with ENOBUFS without blocking.
	queueRetry    = 2 * time.Millisecond
	queuePatience = time.Second
)

// socket is a raw SocketCAN socket.
type socket struct {
	net.Conn
	name string
}

func openSocketCAN(name string) (port, error) {
	s := &socket{name: name}
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("find %s: %w (`ip link` lists the interfaces; a container needs the host's network)", name, err)
	}
	// Dial would leak a descriptor at each attempt on an interface of another type.
	if kind, err := os.ReadFile("/sys/class/net/" + name + "/type"); err == nil && strings.TrimSpace(string(kind)) != canLinkType {
		return nil, fmt.Errorf("%s is not a CAN interface (`ip link show type can` lists them)", name)
	}
	if link.Flags&net.FlagUp == 0 {
		return nil, s.explain(syscall.ENETDOWN)
	}
	if s.Conn, err = socketcan.Dial("can", name, socketcan.WithReceiveErrorFrames()); err != nil {
		return nil, s.explain(err)
	}
	return s, nil
}

func (s *socket) listen(frame func(can.Frame), fault func(string)) error {
	r := socketcan.NewReceiver(s)
	for r.Receive() {
		switch e := r.ErrorFrame(); {
		case !r.HasErrorFrame():
			frame(r.Frame())
		case e.ErrorClass&socketcan.ErrorClassBusOff != 0:
			return fmt.Errorf("%s is bus-off (check the bit rate, wiring and termination; "+
				"set restart-ms with `ip link` so that it recovers)", s.name)
		default:
			fault("error frame: " + e.String())
		}
	}
	return s.explain(r.Err())
}

func (s *socket) write(frames []can.Frame) error {
	for _, f := range frames {
		if err := s.writeFrame(f); err != nil {
			return s.explain(err)
		}
	}
	return nil
}

func (s *socket) writeFrame(f can.Frame) error {
	ctx, cancel := context.WithTimeout(context.Background(), queuePatience)
	defer cancel()
	for {
		err := socketcan.NewTransmitter(s).TransmitFrame(ctx, f)
		if !errors.Is(err, syscall.ENOBUFS) || ctx.Err() != nil {
			return err
		}
		time.Sleep(queueRetry)
	}
}

func (s *socket) explain(err error) error {
	switch {
	case errors.Is(err, syscall.ENETDOWN):
		return fmt.Errorf("%s is down (ip link set %[1]s up type can bitrate 250000)", s.name)
	case errors.Is(err, syscall.ENODEV), errors.Is(err, syscall.ENXIO):
		return fmt.Errorf("%s is gone (plug the adapter in again)", s.name)
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%s cannot send: nothing acknowledges its frames "+
			"(check the reader's power, the bit rate and the wiring)", s.name)
	}
	return fmt.Errorf("SocketCAN on %s: %w", s.name, err)
}
