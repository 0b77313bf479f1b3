package canbus

import (
	"bytes"
	"errors"
	"net"
	"os/exec"
	"testing"

	"go.einride.tech/can"
	"golang.org/x/sys/unix"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
	"github.com/rfid-agent/rfid-agent/internal/test/canvm"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// TestKernel runs itself under .ci/canvm, where the other side is Linux's own J1939 stack.
func TestKernel(t *testing.T) {
	if !canvm.InGuest() {
		canvm.Run(t)
		return
	}
	t.Run("transfers", kernelTransfers)
	t.Run("failures", kernelFailures)
}

func kernelTransfers(t *testing.T) {
	reader := kernelSocket(t, unix.SOCK_DGRAM, unix.CAN_J1939, func(index int) unix.Sockaddr {
		return &unix.SockaddrCANJ1939{Ifindex: index, PGN: 0x40000, Addr: gate} // J1939_NO_PGN: any
	})
	must(t, unix.SetsockoptInt(reader, unix.SOL_SOCKET, unix.SO_BROADCAST, 1))
	l, err := openInterface(t, new(Buses), "vcan0")
	must(t, err)

	for _, size := range []int{8, 9, 20, 300, j1939.MaxSize} {
		p := pattern(size)
		must(t, l.Send(p))
		if got := receiveProprietary(t, reader); !bytes.Equal(got, p) {
			t.Fatalf("the kernel got %X, want %X", got, p)
		}
		must(t, unix.Sendto(reader, p, 0, &unix.SockaddrCANJ1939{PGN: uint32(j1939.ProprietaryA), Addr: us}))
		expect(t, l, readers.Chunk{Data: p})
	}
	for _, size := range []int{8, 18, 60} {
		p := pattern(size)
		must(t, unix.Sendto(reader, p, 0, &unix.SockaddrCANJ1939{PGN: uint32(j1939.ProprietaryB), Addr: j1939.Global}))
		expect(t, l, readers.Chunk{Data: p, Broadcast: true})
	}
}

func kernelFailures(t *testing.T) {
	var buses Buses
	fails := func(want string, cause func()) readers.Link {
		t.Helper()
		l, err := openInterface(t, &buses, "vcan0")
		must(t, err)
		cause()
		testenv.Eventually(t, want, func() bool { return l.Err() != nil })
		mentions(t, l.Err(), want)
		return l
	}
	refuses := func(name, want string) {
		t.Helper()
		_, err := openInterface(t, &buses, name)
		mentions(t, err, want)
	}
	ip := func(args ...string) { must(t, exec.Command(testenv.Program(t, "ip"), args...).Run()) }

	raw := kernelSocket(t, unix.SOCK_RAW, unix.CAN_RAW, func(index int) unix.Sockaddr { return &unix.SockaddrCAN{Ifindex: index} })
	l := fails("vcan0 is bus-off", func() {
		for _, class := range []byte{unix.CAN_ERR_ACK, unix.CAN_ERR_BUSOFF} {
			_, err := unix.Write(raw, []byte{0: class, 3: unix.CAN_ERR_FLAG >> 24, 4: can.MaxDataLength, 15: 0})
			must(t, err)
		}
	})
	expect(t, l, readers.Chunk{Noise: true})
	fails("vcan0 is down", func() { ip("link", "set", "vcan0", "down") })
	refuses("vcan0", "vcan0 is down")
	ip("link", "set", "vcan0", "up")
	fails("vcan0 is ", func() { ip("link", "delete", "vcan0") }) // down, and then gone
	refuses("vcan0", "no such network interface")
	refuses("lo", "not a CAN interface")
}

func openInterface(t *testing.T, buses *Buses, name string) (readers.Link, error) {
	l, err := buses.Open(t.Context(), Options{Address: "can://" + name, Interface: name, Source: us, Node: gate})
	if err == nil {
		t.Cleanup(func() { l.Close() })
	}
	return l, err
}

func kernelSocket(t *testing.T, kind, protocol int, address func(index int) unix.Sockaddr) int {
	vcan, err := net.InterfaceByName("vcan0")
	must(t, err)
	fd, err := unix.Socket(unix.AF_CAN, kind|unix.SOCK_CLOEXEC, protocol)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	patience := unix.NsecToTimeval(testenv.Patience.Nanoseconds())
	must(t, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &patience))
	must(t, unix.Bind(fd, address(vcan.Index)))
	return fd
}

// receiveProprietary returns the next Proprietary A message from us to a kernel socket.
func receiveProprietary(t *testing.T, fd int) []byte {
	for p := make([]byte, j1939.MaxSize); ; {
		n, from, err := unix.Recvfrom(fd, p, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		must(t, err)
		if from := from.(*unix.SockaddrCANJ1939); from.PGN == uint32(j1939.ProprietaryA) && from.Addr == us {
			return p[:n]
		}
	}
}

func pattern(size int) []byte {
	p := make([]byte, size)
	for i := range p {
		p[i] = byte(i % 251)
	}
	return p
}
