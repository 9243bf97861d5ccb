package secret

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFileGivesItsValueHoweverItWasSaved(t *testing.T) {
	dir := t.TempDir()
	template, err := Parse("Bearer ${file:key}", dir)
	if err != nil {
		t.Fatal(err)
	}
	for content, want := range map[string]string{
		"k1": "Bearer k1", " k1\r\n\r\n": "Bearer k1", "\ufeffk1\n": "Bearer k1", "\xff\xfek\x001\x00\r\x00\n\x00": "Bearer k1",
		"\n": "is empty", "k1\nX-Other: 1": "on one line", "k\xe91": "not UTF-8", strings.Repeat("k", maxFileBytes+1): "must hold the value alone",
	} {
		if err := os.WriteFile(filepath.Join(dir, "key"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := template.Expand(nil)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.20q gave %q, and should give %q", content, got, want)
		}
	}
}

func TestPinnedValuesOutlastAnyNumberOfTokens(t *testing.T) {
	var s Set
	s.Add("key/in the+URL")
	s.Pin()
	for i := range 10 * maxValues {
		s.Add(fmt.Sprintf("Bearer token-%04d", i))
	}
	got := s.Text(fmt.Sprintf("key/in the+URL key%%2Fin+the%%2BURL token-%04d token-0000", 10*maxValues-1))
	if want := strings.Repeat(placeholder+" ", 3) + "token-0000"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
