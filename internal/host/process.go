package host

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/child"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/wait"
)

const (
	// A process has this long to end after the end of its input, and again after SIGTERM.
	stopPatience = time.Second
	// Its last words have this long to arrive.
	drainTime = 300 * time.Millisecond
)

// process is one run of the command. It starts with its first message.
type process struct {
	host    *Host
	key     string
	isOwned atomic.Bool

	starting sync.Once
	input    *jsonrpc.LineWriter // nil if it never started
	// left is closed when it has left the roster, and ended when fault says why it is gone.
	left, ended chan struct{}
	fault       *mcphttp.Fault

	switchboard
}

func newProcess(h *Host, key string, isOwned bool) *process {
	p := &process{host: h, key: key, left: make(chan struct{}), ended: make(chan struct{})}
	p.isOwned.Store(isOwned)
	p.switchboard = switchboard{isShared: p.isOf(ofAgent), calls: map[string]*call{}}
	return p
}

func (p *process) IsOwned() bool { return p.isOwned.Load() }

func (p *process) End() {
	close(p.left)
	p.host.stopping.Go(func() {
		p.starting.Do(func() { p.neverStarts(errors.New("it was ended first")) })
		<-p.ended
	})
}

func (p *process) leave() { p.host.processes.Remove(p.key, p) }

func (p *process) send(message []byte) error { return p.sendUnless(context.Background(), message) }

// sendUnless sends nothing if ctx is done by the time that the process has started.
func (p *process) sendUnless(ctx context.Context, message []byte) error {
	if p.starting.Do(p.start); p.input == nil {
		p.leave()
		return p.fault
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if p.input.Send(message) != nil {
		return &mcphttp.Fault{Problem: "has ended, and takes no input", Unsent: true}
	}
	return nil
}

func (p *process) neverStarts(cause error) {
	p.fault = &mcphttp.Fault{Problem: "could not be started; the proxy's log has the cause", Detail: cause.Error(), Unsent: true}
	close(p.ended)
}

func (p *process) start() {
	environment, err := p.host.wholeEnvironment()
	var running *child.Process
	if err == nil {
		running, err = child.Start(p.host.upstream.Command, environment, 2*p.host.limits.MessageBytes)
	}
	if err != nil {
		p.neverStarts(err)
		return
	}
	p.input = jsonrpc.NewLineWriter(running.Stdin)
	go p.supervise(running)
}

func (p *process) supervise(running *child.Process) {
	output, logs := wait.Go(func() { p.read(running) }), wait.Go(func() { p.host.relayLog(running.Stderr) })
	select {
	case <-p.left:
	case <-running.Exited():
	case <-output:
	}
	p.leave()
	running.Stop(stopPatience)
	// A descendant that has left the group may keep the pipes open.
	wait.UpTo(drainTime, output)
	wait.UpTo(drainTime, logs)
	_, _ = running.Stdout.Close(), running.Stderr.Close()
	p.fault = mcphttp.Faultf("ended with exit code %d before it answered", running.ExitCode())
	close(p.ended)
}

func (p *process) read(running *child.Process) {
	log, limits := p.host.newLog(), p.host.limits
	jsonrpc.EachLine(running.Stdout, limits.MessageBytes, func(line []byte) {
		if len(bytes.TrimSpace(line)) == 0 {
			return
		}
		for _, data := range jsonrpc.Members(line, limits.MessageDepth) {
			if m, ok := jsonrpc.ParseLoosely(bytes.Clone(data)); ok {
				p.route(m)
			} else if !p.spoil(jsonrpc.OutlineOf(data), data, mcphttp.Unreadable()) {
				log(p.host.credentials.Data(data))
			}
		}
	}, func(outline jsonrpc.Outline) {
		if !p.spoil(outline, nil, mcphttp.TooLarge(limits.MessageBytes)) {
			log(fmt.Appendf(nil, "(a message of more than %d bytes)", limits.MessageBytes))
		}
	})
}
