package keystore

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/secret"
)

// unlocker gets a passphrase or a PIN: from a variable, the settings or a
// person, in that order. It is never an argument, which any user can see.
type unlocker struct {
	what, variable, key string
	template            secret.Template
	ask                 Ask
	typed               string
}

func (u *unlocker) isGiven() bool { return os.Getenv(u.variable) != "" || u.template.String() != "" }

// get has a person type a new secret twice, and any secret only once for all keys.
func (u *unlocker) get(isNew bool) (text string, err error) {
	switch {
	case os.Getenv(u.variable) != "":
		text = os.Getenv(u.variable)
	case u.template.String() != "":
		if text, err = u.template.Expand(nil); err != nil {
			return "", fmt.Errorf("the %s (%s) cannot be read: %w", u.what, u.key, err)
		}
	case u.ask == nil:
		return "", fmt.Errorf("the key needs a %s, and there is no terminal to ask on; set %s, or %s in config.yaml to ${file:PATH}", u.what, u.variable, u.key)
	case u.typed == "":
		if u.typed, err = u.prompt(isNew); err != nil {
			return "", err
		}
		fallthrough
	default:
		text = u.typed
	}
	// The same words must do from a file, with its line end, as from a keyboard.
	return strings.TrimSpace(text), nil
}

func (u *unlocker) prompt(isNew bool) (string, error) {
	if !isNew {
		return u.ask("The key's " + u.what + ": ")
	}
	text, err := u.ask(fmt.Sprintf("Choose a %s for the new key, of %d characters or more: ", u.what, minPassphraseLength))
	if err != nil {
		return "", err
	}
	again, err := u.ask("The same again: ")
	if err == nil && again != text {
		return "", errors.New("the two differ; nothing has changed")
	}
	return text, err
}
