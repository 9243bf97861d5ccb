package mcphttp

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
)

// chopped gives its text in pieces of random size.
type chopped struct {
	text   string
	random *rand.Rand
}

func (c *chopped) Read(into []byte) (int, error) {
	if c.text == "" {
		return 0, io.EOF
	}
	n := copy(into[:min(len(into), 1+c.random.IntN(9))], c.text)
	c.text = c.text[n:]
	return n, nil
}

func TestEventsReadTheSameHoweverTheyAreWrittenAndCut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	for range 2000 {
		var want, got []string
		stream, end := pick("", "\ufeff"), pick("\n", "\r\n", "\r")
		for range 1 + random.IntN(4) {
			name, id := pick("", "message", "data"), pick("", "7", "a: b")
			data := []string{pick(`{"a":"€"}`, "data: x", ":"), pick("id: 1", "]")}[:1+random.IntN(2)]
			lines := []string{pick(": comment", "unknown", "datum: 1")}
			for _, line := range data {
				lines = append(lines, "data:"+pick("", " ")+line)
			}
			for _, field := range []string{"event:" + pick("", " ") + name, "id:" + pick("", " ") + id} {
				lines = slices.Insert(lines, random.IntN(len(lines)+1), field)
			}
			stream += strings.Join(lines, end) + end + end + pick("", end)
			want = append(want, fmt.Sprintf("%q %q %q", name, id, strings.Join(data, "\n")))
		}
		for reader := newEventReader(&chopped{stream, random}, 100); ; {
			event, err := reader.next()
			if err != nil {
				break
			}
			got = append(got, fmt.Sprintf("%q %q %q", event.Name, event.ID, event.Data))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%q\n got %v\nwant %v", stream, got, want)
		}
	}
}

func TestALongEventIsSkippedAndAnEndlessOneEndsTheStream(t *testing.T) {
	long := func(n int) string { return `data: {"result":{"a":"` + strings.Repeat("a", n) + `"},"id":7}` + "\n\n" }
	reader := newEventReader(strings.NewReader(long(200)+"data: next\n\n"+long(500)), 100)
	_, err := reader.next()
	if skipped, ok := errors.AsType[*jsonrpc.TooLongError](err); !ok || string(skipped.Outline.ID) != "7" || !skipped.Outline.IsResponse {
		t.Errorf("the long event gave %#v", err)
	}
	if event, err := reader.next(); string(event.Data) != "next" {
		t.Errorf("the next event is %q, %v", event.Data, err)
	}
	if _, err := reader.next(); !errors.Is(err, ErrTooLarge) {
		t.Errorf("the endless event gave %v", err)
	}
}
