package keystore

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/aip-proxy/aip-proxy/internal/home"
)

func typing(answers ...string) Ask {
	return func(string) (string, error) {
		answer := answers[0]
		answers = answers[1:]
		return answer, nil
	}
}

func TestAKeyFileOpensOnlyWithItsPassphraseAndUnchanged(t *testing.T) {
	t.Setenv("AIP_KEY_PASSPHRASE", "")
	h := home.Home{Dir: t.TempDir()}
	key, err := Open(h, typing("café au lait", "café au lait")).Create(NewKey("file"))
	if err != nil {
		t.Fatal(err)
	}
	stores := Open(h, typing("cafe\u0301 au lait\r"))
	signer, err := stores.Signer(key)
	if err != nil {
		t.Fatal(err)
	}
	path, seed := stores.file.path(key.ID), signer.(ed25519.PrivateKey).Seed()
	data, _ := os.ReadFile(path)
	for _, plain := range []string{string(seed), hex.EncodeToString(seed), base64.StdEncoding.EncodeToString(seed[:30]), "au lait"} {
		if bytes.Contains(data, []byte(plain)) {
			t.Error("the file has the key or the passphrase in the clear")
		}
	}
	if _, err := Open(h, typing("cafe au lait")).Signer(key); !strings.Contains(fmt.Sprint(err), "passphrase is wrong") {
		t.Errorf("with another passphrase: %v", err)
	}

	for _, test := range []struct{ old, changed, want string }{
		{`"memoryKiB":65536`, `"memoryKiB":8`, "has been changed"},
		{`"memoryKiB":65536`, `"memoryKiB":4000000000`, "is damaged"},
		{`"passes":3`, `"passes":0`, "is damaged"},
		{`"lanes":4`, `"lanes":0`, "is damaged"},
		{`"nonce":"`, `"nonce":"AAAA`, "is damaged"},
		{`"version":1`, `"version":2`, "from a newer aip-proxy"},
		{string(data), "", "is damaged"},
	} {
		if err := os.WriteFile(path, bytes.Replace(data, []byte(test.old), []byte(test.changed), 1), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := stores.Signer(key); !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("with %s: %v", test.changed, err)
		}
	}
}

func TestANewPassphraseIsTypedTwiceAndIsNotShort(t *testing.T) {
	t.Setenv("AIP_KEY_PASSPHRASE", "")
	h := home.Home{Dir: t.TempDir()}
	for want, ask := range map[string]Ask{"differ": typing("correct horse", "correct house"), "at least 8": typing("horse", "horse"), "no terminal": nil} {
		if _, err := Open(h, ask).Create(NewKey("file")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if files, _ := os.ReadDir(h.KeysDir()); len(files) > 0 {
		t.Errorf("%v was left behind", files)
	}
}
