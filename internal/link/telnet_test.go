package link_test

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/rfe"
)

func hex(literal string) string { return string(testenv.Bytes(literal)) }

func TestWhatComesOverTCP(t *testing.T) {
	for name, c := range map[string]struct {
		protocol   *readers.Protocol
		sent, want string
	}{
		"a greeting":                {rfe.Protocol, "FFFB03 FFFD00 01 FFFF 02 FFF1 FFFA2C6BFFFFF0FFF0 0D00", "01 FF 02 0D00"},
		"a server that is not 8bit": {rfe.Protocol, "FFFB03 FFFC00 0D00 00 0D0A", "0D 00 0D0A"},
		"an endless subnegotiation": {rfe.Protocol, "FFFB03 FFFB01 FFFA" + strings.Repeat("00", 254) + "01", "01"},
		"a raw FF":                  {rfe.Protocol, "FF 52 FFFF FFFB01", "FF 52 FFFF FFFB01"},
		"a raw FF FB":               {rfe.Protocol, "FFFB 52 FFFF", "FFFB 52 FFFF"},
		"a late greeting":           {rfe.Protocol, "52 FFFB03 FFFD00 FFFF", "52 FFFB03 FFFD00 FFFF"},
		"no serial port":            {networked, "FFFB03 FFFD00 FFFF", "FFFB03 FFFD00 FFFF"},
	} {
		for _, size := range []int{1, 2, 1000} {
			t.Run(name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					d, server := piped(t)
					l := open(t, d, endpoint(t, c.protocol, "tcp://server:4001"))
					go func() { _, _ = io.Copy(io.Discard, server) }()
					go func() {
						for part := range slices.Chunk(testenv.Bytes(c.sent), size) {
							_, _ = server.Write(part) // what is missing fails the test
						}
					}()
					expect(t, l, hex(c.want))
				})
			})
		}
	}
}

func TestRawBytesThatStartLikeAGreetingStayWhole(t *testing.T) {
	d, server := piped(t)
	l := open(t, d, endpoint(t, rfe.Protocol, "tcp://server:4001"))
	write(t, server, hex("FFFB01 52 FFFF"))
	expect(t, l, hex("FFFB01 52 FFFF"))
}

func TestTelnetAnswersEachOfferOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, server := piped(t)
		l := open(t, d, endpoint(t, rfe.Protocol, "tcp://server:4001"))
		write(t, server, hex("FFFB01 FFFB01 FFFB03 FFFD2C FFFB00 FFFE00"))
		gets(t, server, hex("FFFB00 FFFD00 FFFE01 FFFD03 FFFC2C FFFC00"))
		go func() { _ = l.Send(testenv.Bytes("FF 0D 01")) }() // what is missing fails the test
		gets(t, server, hex("FFFF 0D00 01"))
	})
}

func TestRFC2217WithEachKindOfServer(t *testing.T) {
	const agrees = "FFFD2C"
	for name, c := range map[string]struct{ greeting, answer, failure string }{
		"confirms":          {agrees + "0102", "FFFA2C65 0001C200 FFF0 03", ""},
		"rounds the speed":  {agrees + "0102", "FFFA2C65 0001C2FFFF FFF0 03", ""},
		"declines":          {"FFFE2C 0102", "03", ""},
		"has another speed": {agrees, "FFFA2C65 00002580 FFF0", "runs at 9600 baud"},
		"never confirms":    {agrees, "", "does not confirm the speed"},
		"ignores us":        {"FFFB03", "", "ignores RFC 2217"},
		"is raw":            {"0102", "", "does not speak telnet"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, server := piped(t)
				go func() { _, _ = io.Copy(io.Discard, server) }()
				go func() {
					_, _ = server.Write(testenv.Bytes(c.greeting)) // what is missing fails the test
					time.Sleep(time.Second)
					_, _ = server.Write(testenv.Bytes(c.answer))
				}()
				e := endpoint(t, rfe.Protocol, "rfc2217://server:4001")
				if c.failure != "" {
					_, err := d.Open(t.Context(), e)
					mentions(t, err, c.failure)
					return
				}
				expect(t, open(t, d, e), hex("010203"))
			})
		})
	}
}

func FuzzTelnet(f *testing.F) {
	f.Add(testenv.Bytes("FFFB03 FFFD00 01 FFFF FFFA2C6BFFFFF0FFF0"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		d := newDialer()
		d.Port = func(context.Context) (io.ReadWriteCloser, error) {
			return recording{io.NopCloser(strings.NewReader(string(stream))), io.Discard}, nil
		}
		var got []byte
		for chunk := range open(t, d, endpoint(t, rfe.Protocol, "tcp://server:4001")).Received() {
			got = append(got, chunk.Data...)
		}
		if len(got) > len(stream) || len(stream) > 0 && stream[0] != 0xFF && !slices.Equal(got, stream) {
			t.Errorf("got % X", got)
		}
	})
}

type recording struct {
	io.ReadCloser
	io.Writer
}
