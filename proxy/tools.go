package proxy

import (
	"bytes"
	"fmt"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/policy"
)

const methodToolsChanged = "notifications/tools/list_changed"

// offeredTools returns a tools/list result with only the tools that the agent could call.
func (s *session) offeredTools(result rawjson.Value, rules *policy.Policy, isModern bool) (rawjson.Value, *refusal.Refusal) {
	var tools, scope rawjson.Value
	if refused := jsonrpc.Pick(result, []jsonrpc.Member{{Name: "tools", Into: &tools}, {Name: "cacheScope", Into: &scope}}); refused != nil {
		return nil, refusal.New(refusal.Internal, "the server's list of tools was withheld: %s", refused.Reason)
	}
	var offered [][]byte
	hidesAny := tools.IsSet() && tools.Kind() != rawjson.Array
	for tool := range tools.Items() {
		var name, schema rawjson.Value
		ambiguous := jsonrpc.Pick(tool, []jsonrpc.Member{{Name: "name", Into: &name}, {Name: "outputSchema", Into: &schema}})
		if ambiguous != nil || name.Kind() != rawjson.String || !rules.Offers(s.server, name.Text()) {
			hidesAny = true
			continue
		}
		notes := toolNotes{bindings: mcphttp.BindingsOf(tool)}
		if offered = append(offered, tool); schema.IsSet() {
			notes.outputSchema = bytes.Clone(schema)
		}
		s.tools.Add(name.Text(), notes)
	}
	if hidesAny {
		result = result.Splice(rawjson.Edit{Old: tools, New: rawjson.Join(offered)})
	}
	// The list is this agent's, so no shared cache may keep it.
	if result.Kind() == rawjson.Object && (isModern || scope != nil) {
		result = result.Splice(result.Set("cacheScope", rawjson.Quote("private")))
	}
	return result, nil
}

// announceTools tells the client that its tools may have changed, in whichever
// way it expects to hear of that.
func (s *session) announceTools(toClient func([]byte)) {
	s.mu.Lock()
	expected := s.announcesTools
	s.mu.Unlock()
	if expected {
		toClient(jsonrpc.Request(nil, methodToolsChanged, "{}"))
	}
	for _, x := range s.exchanges.where(func(x *exchange) bool { return x.followsTools }) {
		toClient(jsonrpc.Request(nil, methodToolsChanged, fmt.Sprintf(`{"_meta":{%q:%s}}`, jsonrpc.MetaSubscription, x.id)))
	}
}
