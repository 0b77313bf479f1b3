// Package remote reads the settings that lead to a broker or a webhook: its URL, a proxy, and TLS.
package remote

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// Redact hides the user, password and query of a URL, even of one that does not parse.
func Redact(address string) string {
	scheme, rest := "", address
	if i := strings.Index(address, "://"); i >= 0 && !strings.Contains(address[:i], ":") {
		scheme, rest = address[:i+3], address[i+3:]
	}
	rest, query, hasQuery := strings.Cut(rest, "?")
	if strings.Contains(query, "@") { // the "?" may be part of a password
		return scheme + "***"
	}
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		rest = "***" + rest[at:]
	}
	if hasQuery {
		rest += "?***"
	}
	return scheme + rest
}

// beforeZone matches a URL up to the "%" that starts the zone of an IPv6 address, which URLs write as "%25".
var beforeZone = regexp.MustCompile(`^(\w+://(?:[^/]*@)?\[[0-9A-Fa-f:.]+)%(?:25)?([^\]]+\])`)

// ParseURL parses the URL of something, such as "broker". Its errors never show a password, as those of url.Parse would.
func ParseURL(of, address, example string) (*url.URL, error) {
	shown := Redact(address)
	u, err := url.Parse(beforeZone.ReplaceAllString(address, "${1}%25${2}"))
	switch {
	case strings.ContainsAny(shown, userfile.Quotes) && (err != nil || u.Host == "" || strings.ContainsAny(u.Host, userfile.Quotes)):
		return nil, fmt.Errorf("%s URL %s has quotation marks inside its value (remove them, to leave %s)", of, shown, example)
	case err != nil || u.Hostname() == "" || strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@"):
		// A stray "@" means that part of a password passed for the host.
		return nil, fmt.Errorf("%s URL %q is not valid (write %s, and percent-encode a password in it)", of, shown, example)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16); err != nil || port == 0 {
		return nil, fmt.Errorf("%s URL %q has a port out of range (use one from 1 to 65535)", of, shown)
	}
	return u, nil
}

// ParseProxy returns a proxy's URL with a port, or nil if the address is empty.
func ParseProxy(address string) (*url.URL, error) {
	if address == "" {
		return nil, nil
	}
	u, err := ParseURL("proxy", address, "http://host:port")
	if err != nil {
		return nil, err
	}
	port := map[string]string{"http": "80", "socks5": "1080", "socks5h": "1080"}[u.Scheme]
	if port == "" {
		return nil, fmt.Errorf("proxy URL %q has an unknown scheme (use http or socks5)", Redact(address))
	}
	u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	return u, nil
}
