package registrylink

import (
	"strings"
	"testing"
)

func TestAHostsNameHasAtMost253Bytes(t *testing.T) {
	longest := strings.Repeat("a", 253)
	for host, isGood := range map[string]bool{longest: true, longest + ":8443": true, "[::1]:8443": true, longest + "a": false, longest + "a:1": false} {
		if _, err := ParseHost(host); (err == nil) != isGood {
			t.Errorf("a host of %d bytes got %v", len(host), err)
		}
	}
}
