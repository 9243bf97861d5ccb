package proxy

import (
	"bytes"
	"cmp"
	"slices"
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
	// session and route are those of the call.
	session *session
	route   route
	// protocol is the _meta that a request of ours about the task needs.
	protocol rawjson.Value
	// stopped is why the output is withheld for good, or nil.
	stopped atomic.Pointer[refusal.Refusal]
}

type taskName struct{ scope, id string }

// namesakes are the tasks of one name, newest first and at most one an agent.
// Two processes of a server may well both call their first task "1".
type namesakes []*task

// of returns the agent's own task, or else another's, or else nil.
func (n namesakes) of(a *agent) *task {
	if len(n) == 0 {
		return nil
	}
	return n[max(slices.IndexFunc(n, func(t *task) bool { return t.agent.is(a) }), 0)]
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

func (e *endpoint) tasksNamed(scope, id string) namesakes {
	if id == "" {
		return nil
	}
	found, _ := e.tasks.Get(taskName{scope, id})
	return found
}

// taskKey returns the ID of the task that a server's message is about, or "".
func taskKey(params rawjson.Value) string {
	return cmp.Or(params.Get("taskId").Text(), params.Get("_meta", "io.modelcontextprotocol/related-task", "taskId").Text())
}

func (s *session) taskStarted(call *exchange, id rawjson.Value) {
	name := taskName{s.origin().scope, id.Text()}
	s.startingTask.Lock()
	defer s.startingTask.Unlock()
	known := s.tasksNamed(name.scope, name.id)
	former := known.of(call.agent)
	switch isOwn := former != nil && former.agent.is(call.agent); {
	case name.id == "", isOwn && call.isLate:
		return
	case isOwn:
		former.ended()
		known = slices.DeleteFunc(slices.Clone(known), func(t *task) bool { return t == former })
	case len(known) == 0 && s.tasks.Len() >= remembered:
		_, forgotten, _ := s.tasks.RemoveOldest()
		for _, t := range forgotten {
			t.ended()
		}
	}
	t := &task{
		id: bytes.Clone(id), tool: call.tool, agent: call.agent, policy: call.policy, record: call.record,
		session: s, route: call.route, protocol: call.protocol,
	}
	s.tasks.Add(name, append(namesakes{t}, known...))
	s.mu.Lock()
	s.running[t] = struct{}{}
	s.mu.Unlock()
	s.gate.lookout.watch(s)
}

// follow takes note of a report of the task's state.
func (t *task) follow(state rawjson.Value) {
	if status := state.Get("status"); status.Is("completed") || status.Is("failed") || status.Is("cancelled") {
		t.ended()
	}
}

func (t *task) ended() {
	t.session.mu.Lock()
	defer t.session.mu.Unlock()
	delete(t.session.running, t)
}
