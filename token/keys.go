package token

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"math/big"
	"strings"

	"filippo.io/edwards25519"
)

// A P-256 signature is r and s side by side, each of this size.
const scalarBytes = 32

var errKeyType = errors.New("the key must be Ed25519 or ECDSA on P-256")

// ParsePublicKey reads the publicKey of an Agent Record: base64url of a
// SubjectPublicKeyInfo, or of the 32 raw bytes of an Ed25519 key.
func ParsePublicKey(encoded string) (crypto.PublicKey, error) {
	// OpenSSL prints standard base64, which cannot be mistaken for anything else.
	der, err := decodeBase64(strings.NewReplacer("+", "-", "/", "_").Replace(strings.TrimSpace(encoded)))
	if err != nil {
		return nil, errors.New("the public key is not base64url; of a PEM file, give only what stands between the first line and the last")
	}
	var key crypto.PublicKey = ed25519.PublicKey(der)
	if len(der) != ed25519.PublicKeySize {
		if key, err = x509.ParsePKIXPublicKey(der); err != nil {
			return nil, errors.New("the public key is neither a SubjectPublicKeyInfo nor 32 raw Ed25519 bytes")
		}
	}
	if !isSupported(key) {
		return nil, errKeyType
	}
	if key, ok := key.(ed25519.PublicKey); ok && !isSound(key) {
		return nil, errors.New("the public key is no Ed25519 key that a private key has; check that it was copied whole")
	}
	return key, nil
}

// isSound reports whether a key is on the curve, and not one of the few points
// of small order, such as all zeros, for which anyone can sign.
func isSound(key ed25519.PublicKey) bool {
	point, err := new(edwards25519.Point).SetBytes(key)
	return err == nil && point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 0
}

// EncodePublicKey returns a key in the form that an Agent Record holds.
func EncodePublicKey(key crypto.PublicKey) (string, error) {
	if !isSupported(key) {
		return "", errKeyType
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	return base64.RawURLEncoding.EncodeToString(der), err
}

func isSupported(key crypto.PublicKey) bool {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return len(key) == ed25519.PublicKeySize
	case *ecdsa.PublicKey:
		return key.Curve == elliptic.P256()
	}
	return false
}

func sign(key crypto.Signer, message []byte) ([]byte, error) {
	if !isSupported(key.Public()) {
		return nil, errKeyType
	}
	if _, ok := key.Public().(ed25519.PublicKey); ok {
		return key.Sign(rand.Reader, message, crypto.Hash(0))
	}
	digest := sha256.Sum256(message)
	der, err := key.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, err
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &pair); err != nil || max(pair.R.BitLen(), pair.S.BitLen()) > 8*scalarBytes {
		return nil, errors.New("the signer returned no P-256 signature")
	}
	signature := make([]byte, 2*scalarBytes)
	pair.R.FillBytes(signature[:scalarBytes])
	pair.S.FillBytes(signature[scalarBytes:])
	return signature, nil
}

func verify(key crypto.PublicKey, message, signature []byte) bool {
	if !isSupported(key) {
		return false
	}
	switch key := key.(type) {
	case ed25519.PublicKey:
		return ed25519.Verify(key, message, signature)
	case *ecdsa.PublicKey:
		digest := sha256.Sum256(message)
		return len(signature) == 2*scalarBytes && ecdsa.Verify(key, digest[:],
			new(big.Int).SetBytes(signature[:scalarBytes]), new(big.Int).SetBytes(signature[scalarBytes:]))
	}
	return false
}
