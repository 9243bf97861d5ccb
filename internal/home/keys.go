package home

import (
	"path/filepath"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/secret"
)

// KeyStores are the kinds of place for an agent's private key (AIP 9.4).
var KeyStores = []string{"keychain", "file", "pkcs11"}

// Keys says where agents' private keys go, and what opens them.
type Keys struct {
	// Store is one of [KeyStores], or empty.
	Store      string
	Passphrase secret.Template
	PKCS11     PKCS11
}

// PKCS11 is a token, such as an HSM or a smart card.
type PKCS11 struct {
	Module, Token string
	PIN           secret.Template
}

// KeysDir is the folder that says which key is whose, and holds the encrypted ones.
func (h Home) KeysDir() string { return filepath.Join(h.Dir, "keys") }

func readKeys(node conf.Node) (k Keys) {
	field := node.Fields("store", "passphrase", "pkcs11")
	if field("store").Exists() {
		k.Store = field("store").Choice(KeyStores...)
	}
	k.Passphrase = readSecret(field("passphrase"))
	if device := field("pkcs11"); device.Exists() {
		field := device.Fields("module", "token", "pin")
		field("module").Text() // It must be there.
		k.PKCS11 = PKCS11{Module: readPath(field("module")), Token: field("token").Word(), PIN: readSecret(field("pin"))}
	}
	return k
}
