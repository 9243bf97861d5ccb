package roster

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A member is owned if its name is in upper case.
type member struct {
	name  string
	ended *string
}

func (m member) IsOwned() bool { return strings.ToUpper(m.name) == m.name }

func (m member) End() { *m.ended += m.name }

func TestWhoMakesRoom(t *testing.T) {
	for _, c := range []struct{ why, added, busy, ended string }{
		{"the one that is idle longest", "ABCDE", "", "A"},
		{"none that is in use", "ABCDE", "AB", "C"},
		{"nobody, if all are in use", "ABCDE", "ABCD", ""},
		{"a stranger, once they have half", "ABcdE", "", "c"},
		{"for a flood of strangers, only strangers", "ABcdefg", "", "cde"},
		{"no agent for a stranger, though the strangers are busy", "ABcde", "cd", ""},
		{"an agent for an agent, if the strangers are busy", "ABcdE", "cd", "A"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, ended := New[member](4, 0), ""
			for name := range strings.SplitSeq(c.added, "") {
				if _, release := r.Add(name, member{name, &ended}); release != nil && !strings.Contains(c.busy, name) {
					release()
				}
				time.Sleep(time.Second)
			}
			if ended != c.ended {
				t.Errorf("%s: %q ended, and %q should have", c.why, ended, c.ended)
			}
		})
	}
}

func TestOnlyIdleTimeCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, ended := New[member](4, time.Minute), ""
		_, release := r.Add("A", member{"A", &ended})
		for _, pause := range []time.Duration{59 * time.Second, 59 * time.Second, 61 * time.Second} {
			time.Sleep(time.Hour)
			release()
			time.Sleep(pause)
			if _, release = r.Find("A"); (release == nil) != (pause > time.Minute) {
				t.Fatalf("after %s idle, %q had ended", pause, ended)
			}
		}
	})
}
