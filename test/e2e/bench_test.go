package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// responder is a server that answers every request at once, with the result in
// a file if one is given. It expects the id where [request] puts it.
func responder(args []string) {
	body := []byte(`{}`)
	if len(args) > 0 {
		body, _ = os.ReadFile(args[0])
	}
	var answer []byte
	eachLine(os.Stdin, func(line []byte) {
		if start, _, found := bytes.Cut(line, []byte(`,"method"`)); found {
			answer = append(append(append(append(answer[:0], start...), `,"result":`...), body...), "}\n"...)
			_, _ = os.Stdout.Write(answer)
		}
	})
}

// relay passes whole lines on and checks nothing. It is the least that any proxy costs.
func relay(args []string) {
	server := exec.Command(args[0], args[1:]...)
	in, _ := server.StdinPipe()
	out, _ := server.StdoutPipe()
	if err := server.Start(); err != nil {
		panic(err)
	}
	go eachLine(out, func(line []byte) { _, _ = os.Stdout.Write(line) })
	eachLine(os.Stdin, func(line []byte) { _, _ = in.Write(line) })
}

func eachLine(in io.Reader, visit func([]byte)) {
	for reader := bufio.NewReaderSize(in, 64<<10); ; {
		line, err := reader.ReadBytes('\n')
		if err != nil {
			return
		}
		visit(line)
	}
}

const benchPolicy = `
agentId: "*"
tools:
  allowed: [read_file]
  rules: [{tool: read_file, args: {path: {pattern: '^/data/', maxLength: 200}}}]
dlp:
  - {builtin: secrets, action: redact}
  - {name: generic-token, regex: '[a-zA-Z0-9_\-]{40,}', action: redact, scope: response}`

// BenchmarkRoundTrip sends calls one at a time through the relay and the proxy,
// in alternating stretches, and reports the medians and the proxy's peak memory.
func BenchmarkRoundTrip(b *testing.B) {
	for _, test := range []struct {
		name   string
		size   int
		signed bool
	}{{"100B", 100, false}, {"100B-signed", 100, true}, {"64KiB", 64 << 10, false}, {"1MiB", 1 << 20, false}} {
		b.Run(test.name, func(b *testing.B) {
			const stretch, arguments = 50, `{"path":"/data/report.go"}`
			h := newHome(b, benchPolicy)
			h.write("result.json", text(goSource(b, test.size)))
			a, server := h.register("a", "team"), []string{self, "responder", h.path("result.json")}
			proxy := h.command(append([]string{"run", "--api", "127.0.0.1:0", "--agent", "a", "--"}, server...)...)
			roundTrips := []func(string) time.Duration{dial(b, exec.Command(self, append([]string{"relay"}, server...)...)), dial(b, proxy)}
			var times [2][]time.Duration
			for b.Loop() {
				for side, roundTrip := range roundTrips {
					messages := slices.Repeat([]string{call(1, "read_file", arguments) + "\n"}, stretch)
					for i := 0; test.signed && i < stretch; i++ {
						messages[i] = a.call(1, "read_file", arguments) + "\n"
					}
					for _, message := range messages {
						times[side] = append(times[side], roundTrip(message))
					}
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(times[0]), "relay-µs")
			b.ReportMetric(median(times[1]), "proxy-µs")
			b.ReportMetric(median(times[1])/median(times[0]), "×relay")
			reportPeakMemory(b, proxy.Process.Pid)
		})
	}
}

// BenchmarkStartUp measures from the start of a command to its first answer.
func BenchmarkStartUp(b *testing.B) {
	h := newHome(b, benchPolicy)
	var times [2][]time.Duration
	for b.Loop() {
		proxy := h.command("run", "--api", "127.0.0.1:0", "--agent", "a", "--", self, "responder")
		for side, cmd := range []*exec.Cmd{exec.Command(self, "responder"), proxy} {
			started := time.Now()
			dial(b, cmd)(request(0, "initialize", `{}`) + "\n")
			times[side] = append(times[side], time.Since(started))
			check(b, cmd.Process.Signal(os.Interrupt))
			_ = cmd.Wait()
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric((median(times[1])-median(times[0]))/1000, "added-ms")
}

func dial(b *testing.B, cmd *exec.Cmd) (roundTrip func(string) time.Duration) {
	in, err := cmd.StdinPipe()
	check(b, err)
	out, err := cmd.StdoutPipe()
	check(b, err)
	check(b, cmd.Start())
	b.Cleanup(func() { _, _ = in.Close(), cmd.Wait() })
	reader := bufio.NewReaderSize(out, 2<<20)
	return func(message string) time.Duration {
		started := time.Now()
		_, _ = io.WriteString(in, message)
		answer, err := reader.ReadSlice('\n')
		took := time.Since(started)
		if err != nil || !bytes.Contains(answer[:min(len(answer), 40)], []byte(`"result"`)) {
			b.Fatalf("%v: %.200s", err, answer)
		}
		return took
	}
}

func median(times []time.Duration) (microseconds float64) { return percentile(times, 50) }

func percentile(times []time.Duration, percent int) (microseconds float64) {
	slices.Sort(times)
	return float64(times[min(len(times)*percent/100, len(times)-1)]) / float64(time.Microsecond)
}

// goSource returns that many bytes of the standard library's net/http.
func goSource(b *testing.B, size int) string {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	check(b, err)
	files, err := filepath.Glob(filepath.Join(strings.TrimSpace(string(root)), "src/net/http/*.go"))
	check(b, err)
	var source []byte
	for i := 0; len(source) < size; i++ {
		content, err := os.ReadFile(files[i])
		check(b, err)
		source = append(source, content...)
	}
	return string(source[:size])
}

func reportPeakMemory(b *testing.B, pid int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // Only Linux has it.
	if peak := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status); peak != nil {
		kibibytes, _ := strconv.ParseFloat(string(peak[1]), 64)
		b.ReportMetric(kibibytes*1024/1e6, "peak-MB")
	}
}
