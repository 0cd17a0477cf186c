package first

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
)

// validDays is the longest that Apple's systems accept.
const validDays = 825

type selfSigned struct {
	certificate, key []byte // PEM
	fingerprint      string
}

func selfSign(name string, address netip.Addr, now time.Time) (selfSigned, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return selfSigned{}, err
	}
	from := now.Add(-24 * time.Hour) // for a client whose clock is behind
	template := &x509.Certificate{
		Subject: pkix.Name{Organization: []string{"roipd"}, CommonName: name}, IPAddresses: []net.IP{address.AsSlice()},
		NotBefore: from, NotAfter: from.Add(validDays*24*time.Hour - time.Second), BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return selfSigned{}, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	return selfSigned{
		certificate: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}),
		key:         pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
		fingerprint: strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(signed)), " ", ":"),
	}, err
}
