package userfile

import (
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "saved")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// editors are the ways in which a text file's characters reach the disk.
var editors = map[string]func(string) string{
	"as it is":          func(s string) string { return s },
	"CRLF":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
	"a byte-order mark": func(s string) string { return "\uFEFF" + s },
	"PowerShell":        utf16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE":          utf16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16, no mark":   utf16(unicode.LittleEndian, unicode.IgnoreBOM),
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
	return func(s string) string {
		saved, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(s, "\n", "\r\n"))
		return saved
	}
}

func TestASecretReadsTheSameHoweverItWasSaved(t *testing.T) {
	for name, editor := range editors {
		if got, err := Secret(save(t, editor("pä ss \n"))); got != "pä ss " || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if got, _ := Secret(save(t, "p\xE4ss\n")); got != "p\xE4ss" {
		t.Errorf("bytes that are not Unicode became %q", got)
	}
	if _, err := Secret(t.TempDir()); err == nil || !strings.Contains(err.Error(), "is a folder") {
		t.Errorf("a folder: %v", err)
	}
}

// issue has openssl make an authority, a certificate for gw1, and the usual conversions of them.
func issue(t *testing.T) {
	testenv.Program(t, "openssl")
	t.Chdir(t.TempDir())
	out, err := exec.Command("sh", "-ec", `
		new="openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
		$new -x509 -subj /CN=ca -keyout ca.key -out ca.pem
		$new -subj /CN=gw1 -keyout gw1.key -out gw1.csr
		openssl x509 -req -in gw1.csr -CA ca.pem -CAkey ca.key -set_serial 1 -out gw1.pem
		openssl x509 -in gw1.pem -outform DER -out gw1.cer
		openssl x509 -in gw1.pem -text -out described.pem
		openssl x509 -in gw1.pem -addtrust clientAuth -out trusted.pem
		openssl ec -in gw1.key -out traditional.key
		openssl pkey -in gw1.key -outform DER -out der.key
		openssl pkcs8 -topk8 -in gw1.key -passout pass:sesame -out pkcs8.key
		openssl pkcs8 -topk8 -in gw1.key -passout pass:sesame -outform DER -out pkcs8der.key
		openssl ec -in gw1.key -aes256 -passout pass:sesame -out legacy.key
		export="openssl pkcs12 -export -in gw1.pem -inkey gw1.key -certfile ca.pem"
		$export -passout pass:sesame -out gw1.p12
		$export -passout pass: -out open.p12
		$export -passout pass:sesame -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 -out windows.pfx
		openssl pkcs12 -in gw1.p12 -passin pass:sesame -nodes -out both.pem
		openssl crl2pkcs7 -nocrl -certfile ca.pem -out pem.p7b
		openssl crl2pkcs7 -nocrl -certfile ca.pem -outform DER -out der.p7b
		cat ca.pem gw1.pem >backwards.pem
		head -n 4 gw1.pem >short.pem
		printf 'sesame\r\n' >passphrase`).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestKeyPairsAsOpensslWritesThem(t *testing.T) {
	issue(t)
	for p, chain := range map[KeyPair]int{
		{CertFile: "gw1.pem", KeyFile: "gw1.key"}:                                1,
		{CertFile: "gw1.cer", KeyFile: "der.key"}:                                1,
		{CertFile: "described.pem", KeyFile: "traditional.key"}:                  1,
		{CertFile: "trusted.pem", KeyFile: "pkcs8.key", Password: "sesame"}:      1,
		{CertFile: "gw1.pem", KeyFile: "pkcs8der.key", Password: "sesame"}:       1,
		{CertFile: "gw1.pem", KeyFile: "legacy.key", PasswordFile: "passphrase"}: 1,
		{CertFile: "gw1.pem", KeyFile: "open.p12"}:                               1,
		{CertFile: "backwards.pem", KeyFile: "gw1.key"}:                          2,
		{CertFile: "gw1.p12", Password: "sesame"}:                                2,
		{CertFile: "windows.pfx", KeyFile: "windows.pfx", Password: "sesame"}:    2,
		{CertFile: "both.pem"}:                                                   2,
	} {
		pair, err := p.Load()
		if err != nil || pair.Leaf.Subject.CommonName != "gw1" || len(pair.Certificate) != chain || string(pair.Certificate[0]) != string(pair.Leaf.Raw) {
			t.Errorf("%+v: %d certificates, %v", p, len(pair.Certificate), err)
		}
	}
}

func TestPEMReadsTheSameHoweverItTravelled(t *testing.T) {
	issue(t)
	both, _ := os.ReadFile("both.pem")
	for way, text := range map[string]string{
		"plain":        string(both),
		"indented":     strings.ReplaceAll(string(both), "\n", "\n    "),
		"on one line":  strings.ReplaceAll(string(both), "\n", " "),
		"from JSON":    strings.ReplaceAll(string(both), "\n", `\n`),
		"base64 again": base64.StdEncoding.EncodeToString(both) + "\n",
	} {
		for name, editor := range editors {
			path := save(t, editor(text))
			if pair, err := (KeyPair{CertFile: path}).Load(); err != nil || len(pair.Certificate) != 2 {
				t.Errorf("%s, %s: %v", way, name, err)
			}
			if _, err := Authorities(path); err != nil {
				t.Errorf("%s, %s: %v", way, name, err)
			}
		}
	}
}

func TestWhatCannotBeReadIsNamedWithItsFix(t *testing.T) {
	issue(t)
	key, _ := os.ReadFile("gw1.key")
	for p, want := range map[KeyPair]string{
		{CertFile: "gw1.pem", KeyFile: "pkcs8.key"}:                       "pkcs8.key is protected by a passphrase: set key_password_file",
		{CertFile: "gw1.pem", KeyFile: "legacy.key"}:                      "legacy.key is protected by a passphrase",
		{CertFile: "gw1.p12"}:                                             "gw1.p12 is protected by a passphrase",
		{CertFile: "gw1.pem", KeyFile: "pkcs8.key", Password: "hunter2"}:  "does not open pkcs8.key",
		{CertFile: "gw1.pem", KeyFile: "legacy.key", Password: "hunter2"}: "openssl pkey -in legacy.key",
		{CertFile: "gw1.key", KeyFile: "gw1.pem"}:                         "swapped",
		{CertFile: "gw1.csr", KeyFile: "gw1.key"}:                         "is a signing request",
		{CertFile: "gw1.pem", KeyFile: "ca.key"}:                          "the key in ca.key does not belong to the certificate in gw1.pem",
		{CertFile: "short.pem", KeyFile: "gw1.key"}:                       "cut short",
		{CertFile: "gw1.pem"}:                                             "both cert_file and key_file",
		{KeyFile: "gw1.key"}:                                              "both cert_file and key_file",
		{CertFile: "gw1.pem", KeyFile: string(key)}:                       "save that in a file",
	} {
		if _, err := p.Load(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "BEGIN") {
			t.Errorf("%+v:\n got %v\nwant %s", p, err, want)
		}
	}
	for file, want := range map[string]string{"pem.p7b": "openssl pkcs7 -inform PEM", "der.p7b": "openssl pkcs7 -inform DER", "gw1.p12": "-nokeys"} {
		if _, err := Authorities(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", file, err, want)
		}
	}
}
