package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

func TestALocalClientTrustsOnlyTheConfigsOwnCertificate(t *testing.T) {
	ca := brokertest.NewAuthority(t)
	withCertificate := func(name string) config.HTTP {
		cert, key := ca.Issue(name)
		return config.HTTP{TLS: config.KeyPair{CertFile: config.Path(cert), KeyFile: config.Path(key)}}
	}
	own := withCertificate("gateway")
	listen := strings.TrimPrefix(serve(t, own, `{}`), "https://127.0.0.1")
	for c, trusted := range map[config.HTTP]bool{own: true, withCertificate("other"): false} {
		c.Listen = listen
		base, transport, err := Local(c)
		if err != nil {
			t.Fatal(err)
		}
		response, err := (&http.Client{Transport: transport}).Get(base.String() + "/healthz")
		if err == nil {
			response.Body.Close()
		}
		if (err == nil) != trusted {
			t.Errorf("trusted: %t; got %v", trusted, err)
		}
	}
}
