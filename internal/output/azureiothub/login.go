package azureiothub

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
)

const (
	apiVersion = "2021-04-12"

	tokenLife  = time.Hour
	renewAfter = 45 * time.Minute // the rest allows for a clock that is behind
)

// A credential is what the password says: a device's key, a connection string, or nothing.
type credential struct {
	hub, gateway, device string // only from a connection string
	key                  []byte // nil for a device with a certificate
}

// parseCredential never quotes the password in an error.
func parseCredential(password string) (c credential, err error) {
	password = strings.Trim(password, " \t\r\n\"'")
	if strings.Contains(password, "SharedAccessSignature") {
		return c, errors.New("is a token, which would expire; give the device's connection string or its key, and the agent makes tokens")
	}
	fields := map[string]string{}
	for field := range strings.SplitSeq(password, ";") {
		name, value, _ := strings.Cut(field, "=")
		fields[strings.ToLower(strings.TrimSpace(name))] = strings.TrimSpace(value)
	}
	key := password
	if strings.Contains(password, ";") || fields["hostname"] != "" {
		c = credential{hub: fields["hostname"], gateway: fields["gatewayhostname"], device: fields["deviceid"]}
		key = fields["sharedaccesskey"]
		switch {
		case fields["sharedaccesskeyname"] != "":
			return c, errors.New("is the connection string of a whole hub; copy the one from the device's page, which has a DeviceId")
		case fields["moduleid"] != "":
			return c, errors.New("is the connection string of a module; copy the one of a device")
		case c.hub == "" || c.device == "":
			return c, errors.New("is not a whole connection string, which has a HostName, a DeviceId and a SharedAccessKey")
		case strings.ContainsAny(c.hub+c.gateway+c.device, "= \t\r\n"): // they are shown, and may have swallowed the key
			return c, errors.New("is a connection string that lacks a semicolon between two of its parts")
		case !validDeviceID(c.device):
			return c, fmt.Errorf("has a DeviceId that is not %s", deviceIDSyntax)
		}
	}
	if key == "" {
		return c, nil
	}
	if c.key, err = base64.StdEncoding.DecodeString(key); err != nil {
		return c, errors.New("must be the device's connection string or its key, as the portal shows them; the key is not whole base64")
	}
	return c, nil
}

// login reads the password anew, so that a changed key needs no restart.
func (p *profile) login(configured output.Login) (output.Login, error) {
	c, err := parseCredential(configured.Password)
	if err != nil {
		return output.Login{}, fmt.Errorf("the password %w", err)
	}
	if c.device != "" && c.device != p.device {
		return output.Login{}, fmt.Errorf("the connection string is now for the device %q, not %q; restart the agent", c.device, p.device)
	}
	p.connection.Add(1)
	hub := cmp.Or(c.hub, p.hub)
	login := output.Login{ClientID: p.device, Username: hub + "/" + p.device + "/?api-version=" + apiVersion}
	if c.key != nil {
		login.Password, login.RenewAfter = token(hub, p.device, c.key, time.Now().Add(tokenLife)), renewAfter
	}
	return login, nil
}

// token returns a shared access signature.
func token(hub, device string, key []byte, expiry time.Time) string {
	resource := url.QueryEscape(hub + "/devices/" + device)
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s\n%d", resource, expiry.Unix())
	signature := url.QueryEscape(base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	return fmt.Sprintf("SharedAccessSignature sr=%s&sig=%s&se=%d", resource, signature, expiry.Unix())
}
