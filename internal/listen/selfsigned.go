package listen

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/aip-proxy/aip-proxy/internal/durable"
)

// Clients pin it, so to renew it would mean a change to every one of them.
const selfSignedYears = 20

// SelfSigned returns the files of a folder's certificate, which it makes for
// host if there is none.
func SelfSigned(dir, host string) (certFile, keyFile string, err error) {
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	if _, err := os.Stat(certFile); !errors.Is(err, fs.ErrNotExist) {
		return certFile, keyFile, err
	}
	// Two that start at once must not leave one's key with the other's certificate.
	lock := flock.New(dir+".lock", flock.SetPermissions(0o600))
	defer lock.Close()
	if err := lock.Lock(); err != nil {
		return "", "", err
	}
	if _, err := os.Stat(certFile); err == nil {
		return certFile, keyFile, nil
	}
	return certFile, keyFile, selfSign(certFile, keyFile, host)
}

func selfSign(certFile, keyFile, host string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	name := (&url.URL{Host: host}).Hostname()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "aip-proxy registry"}, NotBefore: time.Now().AddDate(0, 0, -1), NotAfter: time.Now().AddDate(selfSignedYears, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, BasicConstraintsValid: true,
	}
	if ip := net.ParseIP(name); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{name}
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	// A crash between the two leaves a key that nobody has pinned, and that is made anew.
	if err := durable.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})); err != nil {
		return err
	}
	return durable.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
}
