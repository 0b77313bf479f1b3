package mqtt

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

func TestTransports(t *testing.T) {
	for _, scheme := range []string{"mqtts", "ws", "wss"} {
		t.Run(scheme, func(t *testing.T) {
			bothVersions(t, func(t *testing.T, o settings) {
				config := []string{brokertest.Login(t, "gw1", "s3cret/@")}
				if scheme != "mqtts" {
					config = append(config, "protocol websockets")
				}
				if scheme != "ws" {
					ca := brokertest.NewAuthority(t)
					config = append(config, ca.Listener(), "require_certificate true")
					o.TLS = remote.TLS{CAFile: ca.File, ServerName: "broker.test"}
					o.TLS.CertFile, o.TLS.KeyFile = ca.Issue("gw1")
				}
				server, s := mosquitto(t, config...)
				o.URL = scheme + "://gw1:s3cret%2F%40@" + server.Addr + "/mqtt"
				r := newRig(t, o).start()
				r.add(500, 3)
				r.awaitAll(s)
				s.Publish("cmd/beep", "", false)
				testenv.Eventually(t, "the command", func() bool { return len(r.received()) == 1 })
				if r.Status().Reconnects > 0 || strings.Contains(r.logText(), "s3cret") {
					t.Error("want one connection, and no password in the log")
				}
			})
		})
	}
}

func TestFailuresAreNamed(t *testing.T) {
	t.Parallel()
	ca, other := brokertest.NewAuthority(t), brokertest.NewAuthority(t)
	login := brokertest.Login(t, "gw1", "right")
	mqtts := brokertest.Mosquitto(t, login, ca.Listener(), "require_certificate true")
	wss := brokertest.Mosquitto(t, login, ca.Listener(), "require_certificate true", "protocol websockets")
	for _, c := range []struct {
		want  string
		spoil func(*settings)
	}{
		{"not from a trusted CA (check ca_file)", func(o *settings) { o.TLS.CAFile = other.File }},
		{"certificate is for another name", func(o *settings) { o.TLS.ServerName = "other.test" }},
		{"wrong user name or password", func(o *settings) { o.URL = strings.Replace(o.URL, "right", "s3cret", 1) }},
		{"on seeing client certificate", func(o *settings) { o.TLS.CertFile, o.TLS.KeyFile = other.Issue("gw1") }},
		{"asks for a client certificate", func(o *settings) { o.TLS.CertFile, o.TLS.KeyFile = "", "" }},
		{"check the URL's scheme and port", func(o *settings) { o.URL, o.TLS = mqtts.URL(), remote.TLS{} }},
		{"check the URL's scheme and port", func(o *settings) { o.URL = "mqtts://" + mqtts.OpenAddr }},
	} {
		for _, url := range []string{"mqtts://gw1:right@" + mqtts.Addr, "wss://gw1:right@" + wss.Addr} {
			for _, version := range []string{versionAuto, version311} {
				t.Run(c.want+"/"+url[:3]+"/"+version, func(t *testing.T) {
					o := options(url)
					o.Version, o.TLS.CAFile = version, ca.File
					o.TLS.CertFile, o.TLS.KeyFile = ca.Issue("gw1")
					c.spoil(&o)
					r := newRig(t, o).start()
					r.awaitProblem(c.want)
					if strings.Contains(r.logText()+r.Status().Problem, "s3cret") {
						t.Error("the password was shown")
					}
				})
			}
		}
	}
}

func TestCertificateWithOnlyACommonName(t *testing.T) {
	t.Parallel()
	ca := brokertest.NewAuthority(t)
	o := options("mqtts://" + brokertest.Mosquitto(t, ca.ListenerWithOnlyACommonName()).Addr)
	for _, name := range []string{"", "broker.test"} {
		o.TLS = remote.TLS{CAFile: ca.File, ServerName: name}
		if _, err := Dial(t.Context(), o.Options); err == nil || !strings.Contains(err.Error(), "reissue it with a subjectAltName") {
			t.Errorf("got %v", err)
		}
	}
}

func TestRenewedSecretsAreReadAgain(t *testing.T) {
	t.Parallel()
	ca := brokertest.NewAuthority(t)
	server := brokertest.Mosquitto(t, brokertest.Login(t, "gw1", "new"), ca.Listener(), "require_certificate true")
	o := options("ssl://" + server.Addr)
	o.Username, o.PasswordFile, o.TLS.CAFile = "gw1", brokertest.File(t, "old\n"), ca.File
	o.TLS.CertFile, o.TLS.KeyFile = brokertest.NewAuthority(t).Issue("gw1")
	r := newRig(t, o).start()
	r.awaitProblem("client certificate")
	cert, key := ca.Issue("gw1")
	must(t, os.Rename(cert, o.TLS.CertFile))
	must(t, os.Rename(key, o.TLS.KeyFile))
	r.awaitProblem("wrong user name or password")
	must(t, os.Rename(brokertest.File(t, "new\r\n"), o.PasswordFile))
	r.awaitConnected()
}

func TestALPNAndServerNameAreOffered(t *testing.T) {
	t.Parallel()
	hello := make(chan *tls.ClientHelloInfo, 1)
	addr := serve(t, func(conn net.Conn) {
		_ = tls.Server(conn, &tls.Config{GetConfigForClient: func(h *tls.ClientHelloInfo) (*tls.Config, error) {
			hello <- h
			return nil, io.EOF
		}}).Handshake()
	})
	_, err := Dial(t.Context(), Options{URL: "tls://" + addr, Version: version5, TLS: remote.TLS{ServerName: "broker.test", ALPN: []string{"x-amzn-mqtt-ca"}}})
	if h := <-hello; err == nil || h.ServerName != "broker.test" || strings.Join(h.SupportedProtos, ",") != "x-amzn-mqtt-ca" {
		t.Errorf("offered %q and %q, then %v", h.ServerName, h.SupportedProtos, err)
	}
}

func TestClientIDClash(t *testing.T) {
	bothVersions(t, func(t *testing.T, o settings) {
		o.URL = brokertest.Mosquitto(t).URL()
		a, b := newRig(t, o).start(), newRig(t, o).start()
		a.awaitProblem("client id")
		b.awaitProblem("client id")
	})
}

func TestAutoFallsBackOnlyFromABrokerThatIsUp(t *testing.T) {
	t.Parallel()
	server := brokertest.Mosquitto(t)
	for want, hangUp := range map[string]func(attempt int64, level byte) bool{
		version311: func(_ int64, level byte) bool { return level == 5 },     // an old broker
		version5:   func(attempt int64, _ byte) bool { return attempt == 1 }, // one that is just starting
	} {
		var attempts atomic.Int64
		addr := serve(t, func(conn net.Conn) {
			head := make([]byte, 9) // a short CONNECT, up to its protocol level
			if _, err := io.ReadFull(conn, head); err != nil || hangUp(attempts.Add(1), head[8]) {
				return
			}
			upstream, err := net.Dial("tcp", server.Addr)
			if err != nil {
				return
			}
			defer upstream.Close()
			go func() { _, _ = io.Copy(conn, upstream) }()
			_, _ = io.Copy(upstream, io.MultiReader(strings.NewReader(string(head)), conn))
		})
		r := newRig(t, options("mqtt://"+addr)).start()
		r.awaitConnected()
		if got := r.Status().Version; got != want {
			t.Errorf("connected with %s, want %s", got, want)
		}
		r.stop()
	}
}

// serve handles each connection to a loopback port, and then closes it.
func serve(t *testing.T, handle func(net.Conn)) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return l.Addr().String()
}

func TestCheckAndRedact(t *testing.T) {
	for _, c := range []struct{ url, shown, host, problem string }{
		{"mqtt://h", "mqtt://h", "h:1883", ""},
		{"MQTTS://u:s3cret@[::1]", "MQTTS://***@[::1]", "[::1]:8883", ""},
		{"ws://h/mqtt?token=s3cret", "ws://h/mqtt?***", "h:80", ""},
		{"wss://s3cret@h", "wss://***@h", "h:443", ""},
		{"tcp://u:s3cret@x@h:1", "tcp://***@h:1", "h:1", ""},
		{"http://u:s3cret@h", "http://***@h", "", "unknown scheme"},
		{"mqtt://u:s3cret%zz@h", "mqtt://***@h", "", "not valid"},
		{"mqtt://u:123/s3cret@h", "mqtt://***@h", "", "percent-encode"},
		{"mqtt://u:123#s3cret@h", "mqtt://***@h", "", "percent-encode"},
		{"mqtt://u:s3cret?x@h", "mqtt://***", "", "percent-encode"},
		{"u:s3cret://@h:1883", "***@h:1883", "", "not valid"},
		{"mqtt://u:s3cret@h:99999", "mqtt://***@h:99999", "", "port out of range (use one from 1 to 65535)"},
		{"mqtt://h:0", "mqtt://h:0", "", "port out of range"},
		{`"mqtt://h"`, `"mqtt://h"`, "", "quotation marks inside its value (remove them"},
		{"'mqtt://h:1883'", "'mqtt://h:1883'", "", "quotation marks"},
		{`mqtt://"h"`, `mqtt://"h"`, "", "quotation marks"},
		{"mqtt://h:1883”", "mqtt://h:1883”", "", "quotation marks"},
		{"mqtt://u:it's3cret@h", "mqtt://***@h", "h:1883", ""},
		{"mqtt://[fe80::5%eth0]", "mqtt://[fe80::5%eth0]", "[fe80::5%eth0]:1883", ""},
		{"ws://u:s3cret%25@[fe80::5%25eth0]:8/mqtt", "ws://***@[fe80::5%25eth0]:8/mqtt", "[fe80::5%eth0]:8", ""},
		{"h:1883", "h:1883", "", "write mqtt://host:port"},
	} {
		if got := remote.Redact(c.url); got != c.shown {
			t.Errorf("%s is shown as %s", c.url, got)
		}
		e, err := Options{URL: c.url}.endpoint()
		if err == nil && e.url.Host != c.host || err != nil && (c.problem == "" || !strings.Contains(err.Error(), c.problem) || strings.Contains(err.Error(), "s3cret")) {
			t.Errorf("%s: %v, %v", c.url, e, err)
		}
	}

	ca := brokertest.NewAuthority(t)
	cert, key := ca.Issue("gw1")
	for want, o := range map[string]Options{
		"version":                {URL: "mqtt://h", Version: "4"},
		"password_file":          {URL: "mqtt://h", PasswordFile: key + ".missing"},
		"use http or socks5":     {URL: "mqtt://h", Proxy: "ftp://p"},
		"write http://host:port": {URL: "mqtt://h", Proxy: "proxy:3128"},
		"not encrypted":          {URL: "mqtt://h", TLS: remote.TLS{CAFile: ca.File}},
		"no certificate":         {URL: "mqtts://h", TLS: remote.TLS{CAFile: key}},
		"needs both":             {URL: "mqtts://h", TLS: remote.TLS{KeyPair: userfile.KeyPair{CertFile: cert}}},
		"does not belong":        {URL: "mqtts://h", TLS: remote.TLS{KeyPair: userfile.KeyPair{CertFile: ca.File, KeyFile: key}}},
	} {
		if err := Check(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
