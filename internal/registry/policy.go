package registry

import (
	"regexp"
	"time"
)

// PolicyVersion is one state of a central policy. It never changes.
type PolicyVersion struct {
	Name    string    `json:"name"`
	Version int       `json:"version"`
	Digest  string    `json:"digest"`
	By      string    `json:"by"`
	At      time.Time `json:"at"`
	Note    string    `json:"note,omitzero"`
	// Restores is the version that a rollback brought back.
	Restores int `json:"restores,omitzero"`
	// Files are left out of lists.
	Files Files `json:"files,omitzero"`
}

// Push is a request for a new version.
type Push struct {
	Files Files  `json:"files"`
	Note  string `json:"note,omitzero"`
}

// Rollback is a request for a new version that is the same as an earlier one.
type Rollback struct {
	Version int    `json:"version"`
	Note    string `json:"note,omitzero"`
}

var policyName = regexp.MustCompile(`^[a-z0-9]([a-z0-9._-]*[a-z0-9])?$`)

// CheckPolicyName refuses a name that is no good as a part of a URL.
func CheckPolicyName(name string) error {
	if len(name) > 64 || !policyName.MatchString(name) {
		return Refuse(ErrInvalid, "a central policy's name must be 1 to 64 lower-case letters and digits, with . _ or - only between them")
	}
	return nil
}
