package userfile

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"
)

// KeyPair names a certificate and its private key. KeyFile may be empty if CertFile holds both,
// as a PKCS #12 file does.
type KeyPair struct {
	CertFile, KeyFile      string
	Password, PasswordFile string // of the key; the file wins
}

// Load reads the files.
func (p KeyPair) Load() (tls.Certificate, error) {
	if p.CertFile == "" {
		return tls.Certificate{}, errors.New("a certificate needs both cert_file and key_file")
	}
	data, err := Read(p.CertFile)
	if err == nil && p.PasswordFile != "" {
		p.Password, err = Secret(p.PasswordFile)
	}
	if err != nil {
		return tls.Certificate{}, err
	}
	key, chain, err := p.parse(data)
	if err != nil {
		return tls.Certificate{}, err
	}
	return p.join(key, chain)
}

func (p KeyPair) parse(certData []byte) (crypto.PrivateKey, []*x509.Certificate, error) {
	if _, der := unwrap(certData); isPKCS12(der) {
		return p.parsePKCS12(p.CertFile, der)
	}
	chain, err := parseCertificates(p.CertFile, certData)
	if err != nil {
		return nil, nil, err
	}
	key, err := p.loadKey(cmp.Or(p.KeyFile, p.CertFile))
	return key, chain, err
}

// join puts the key's own certificate first, wherever the file had it.
func (p KeyPair) join(key crypto.PrivateKey, chain []*x509.Certificate) (tls.Certificate, error) {
	leaf := slices.IndexFunc(chain, func(c *x509.Certificate) bool {
		signer, signs := key.(crypto.Signer)
		public, compares := c.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
		return signs && compares && public.Equal(signer.Public())
	})
	if leaf < 0 {
		return tls.Certificate{}, fmt.Errorf("the key in %s does not belong to the certificate in %s", cmp.Or(p.KeyFile, p.CertFile), p.CertFile)
	}
	pair := tls.Certificate{PrivateKey: key, Leaf: chain[leaf], Certificate: [][]byte{chain[leaf].Raw}}
	for _, issuer := range slices.Delete(chain, leaf, leaf+1) {
		pair.Certificate = append(pair.Certificate, issuer.Raw)
	}
	return pair, nil
}

func (p KeyPair) parsePKCS12(path string, der []byte) (crypto.PrivateKey, []*x509.Certificate, error) {
	key, leaf, issuers, err := pkcs12.DecodeChain(der, p.Password)
	switch {
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return nil, nil, p.locked(path)
	case err != nil:
		return nil, nil, fmt.Errorf("%s: %w; convert it with: openssl pkcs12 -in %[1]s -nodes -out both.pem", path, err)
	}
	return key, append(issuers, leaf), nil
}

func (p KeyPair) loadKey(path string) (crypto.PrivateKey, error) {
	data, err := Read(path)
	if err != nil {
		return nil, err
	}
	blocks, der := unwrap(data)
	if isPKCS12(der) {
		key, _, err := p.parsePKCS12(path, der)
		return key, err
	}
	if i := slices.IndexFunc(blocks, func(b *pem.Block) bool { return strings.HasSuffix(b.Type, "PRIVATE KEY") }); i >= 0 {
		return p.parseKey(path, blocks[i])
	}
	if key, ok := parsePlainKey(der); ok {
		return key, nil
	}
	if key, err := pkcs8.ParsePKCS8PrivateKey(der, []byte(p.Password)); err == nil {
		return key, nil
	}
	if p.KeyFile == "" {
		return nil, fmt.Errorf("%s holds no private key, so the certificate needs both cert_file and key_file", path)
	}
	return nil, fmt.Errorf("%s holds no private key, or one in DER whose passphrase is not key_password", path)
}

func (p KeyPair) parseKey(path string, block *pem.Block) (crypto.PrivateKey, error) {
	switch {
	case block.Type == "OPENSSH PRIVATE KEY":
		return nil, fmt.Errorf("%s is in SSH's own format; convert it with: ssh-keygen -p -m PKCS8 -f %[1]s", path)
	case block.Type == "ENCRYPTED PRIVATE KEY":
		if key, err := pkcs8.ParsePKCS8PrivateKey(block.Bytes, []byte(p.Password)); err == nil {
			return key, nil
		}
		return nil, p.locked(path)
	case block.Headers["DEK-Info"] != "":
		der, _ := x509.DecryptPEMBlock(block, []byte(p.Password)) //nolint:staticcheck // weak, but older openssl writes it
		if key, ok := parsePlainKey(der); ok {
			return key, nil
		}
		return nil, p.locked(path)
	}
	if key, ok := parsePlainKey(block.Bytes); ok {
		return key, nil
	}
	return nil, fmt.Errorf("%s holds a key that is damaged or of a rare kind; see what openssl says: openssl pkey -in %[1]s -noout", path)
}

func parsePlainKey(der []byte) (crypto.PrivateKey, bool) {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key, true
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, true
	}
	key, err := x509.ParseECPrivateKey(der)
	return key, err == nil
}

func (p KeyPair) locked(path string) error {
	if p.Password == "" {
		return fmt.Errorf("%s is protected by a passphrase: set key_password_file or key_password", path)
	}
	return fmt.Errorf("the passphrase does not open %s; if it is right, save the key without one: openssl pkey -in %[1]s -out plain.key", path)
}
