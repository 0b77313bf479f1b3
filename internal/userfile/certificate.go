package userfile

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
)

// Authorities returns the certificates in a file, as a pool to trust.
func Authorities(path string) (*x509.CertPool, error) {
	data, err := Read(path)
	if err != nil {
		return nil, err
	}
	certificates, err := parseCertificates(path, data)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c)
	}
	return pool, nil
}

// parseCertificates skips a certificate that it cannot read, as long as there is another: system bundles hold such.
func parseCertificates(path string, data []byte) ([]*x509.Certificate, error) {
	blocks, der := unwrap(data)
	certificates, _ := x509.ParseCertificates(der) // if it fails, whyNoCertificate explains
	for _, block := range blocks {
		var first asn1.RawValue // openssl puts trust settings after a TRUSTED CERTIFICATE
		if _, err := asn1.Unmarshal(block.Bytes, &first); err != nil || !strings.HasSuffix(block.Type, "CERTIFICATE") {
			continue
		}
		if c, err := x509.ParseCertificate(first.FullBytes); err == nil {
			certificates = append(certificates, c)
		}
	}
	if len(certificates) == 0 {
		return nil, fmt.Errorf("%s %s", path, whyNoCertificate(path, blocks, der))
	}
	return certificates, nil
}

func whyNoCertificate(path string, blocks []*pem.Block, der []byte) string {
	const convert = "is a PKCS #7 bundle; convert it with: openssl pkcs7 -inform %s -in %s -print_certs -out certificates.pem"
	signedData, _ := asn1.Marshal(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2})
	has := func(kind string) bool {
		return slices.ContainsFunc(blocks, func(b *pem.Block) bool { return strings.HasSuffix(b.Type, kind) })
	}
	switch {
	case has("PKCS7"):
		return fmt.Sprintf(convert, "PEM", path)
	case isPKCS12(der):
		return fmt.Sprintf("is a PKCS #12 file; take its certificates out with: openssl pkcs12 -in %s -nokeys -out certificates.pem", path)
	case bytes.Contains(der[:min(len(der), 32)], signedData):
		return fmt.Sprintf(convert, "DER", path)
	case has("CERTIFICATE REQUEST"):
		return "is a signing request, not a certificate; use the file that the authority sent back"
	case has("PRIVATE KEY"):
		return "holds a private key and no certificate; are cert_file and key_file swapped?"
	}
	return "holds no PEM certificate, and is not one in DER; is it cut short?"
}

// isPKCS12 reports whether der starts as such a file does: a sequence, and in it the version 3.
func isPKCS12(der []byte) bool {
	return len(der) > 8 && der[0] == 0x30 && bytes.Contains(der[2:8], []byte{asn1.TagInteger, 1, 3})
}
