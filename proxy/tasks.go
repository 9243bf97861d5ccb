package proxy

import (
	"bytes"
	"cmp"
	"strings"
	"sync/atomic"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/policy"
)

// task is a tool call whose output comes later, by other methods. It is still
// that agent's call, under that agent's rules.
type task struct {
	id     rawjson.Value
	tool   string
	agent  *agent
	policy *policy.Policy
	record audit.Record
	// protocol is the _meta that a request of ours about the task needs.
	protocol rawjson.Value
	// stopped is why the output is withheld for good, or nil.
	stopped atomic.Pointer[refusal.Refusal]
}

// admits refuses another agent, and anyone once the task has been stopped. A
// nil task admits all.
func (t *task) admits(a *agent) *refusal.Refusal {
	if t == nil {
		return nil
	}
	if !t.agent.is(a) {
		return refusal.New(refusal.Method, "that task is another agent's")
	}
	return t.stopped.Load()
}

func (s *session) taskOf(r *request) *task {
	if !strings.HasPrefix(r.method, "tasks/") {
		return nil
	}
	t, _ := s.tasks.Get(r.target.Text())
	return t
}

// taskKey returns the ID of the task that a server's message is about, or "".
func taskKey(params rawjson.Value) string {
	return cmp.Or(params.Get("taskId").Text(), params.Get("_meta", "io.modelcontextprotocol/related-task", "taskId").Text())
}

func (s *session) taskStarted(call *exchange, id rawjson.Value) {
	if id.Is("") {
		return
	}
	t := &task{id: bytes.Clone(id), tool: call.tool, agent: call.agent, policy: call.policy, record: call.record, protocol: call.protocol}
	s.tasks.Add(id.Text(), t)
	s.mu.Lock()
	if len(s.running) < remembered {
		s.running[t] = struct{}{}
	}
	s.mu.Unlock()
	s.watchForStops()
}

// followTask takes note of a report of the task's state.
func (s *session) followTask(t *task, state rawjson.Value) {
	if status := state.Get("status"); status.Is("completed") || status.Is("failed") || status.Is("cancelled") {
		s.taskEnded(t)
	}
}

func (s *session) taskEnded(t *task) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.running, t)
}
