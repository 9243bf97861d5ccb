// Command signing-agent is an agent that signs its call. It makes a key that
// lasts for one run, and registers it in a throwaway home:
//
//	make build && go run ./examples/signing-agent bin/aip-proxy
package main

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/aip-proxy/aip-proxy/registryclient"
	"github.com/aip-proxy/aip-proxy/token"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: signing-agent PATH-TO-AIP-PROXY")
	}
	if err := run(context.Background(), os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, proxy string) error {
	home, err := os.MkdirTemp("", "aip-example-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(home)
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	agent, err := enrol(proxy, home, key)
	if err != nil {
		return err
	}

	session, err := client.NewStdioMCPClient(proxy, nil, "--home", home, "run", "--api", "off", "--", proxy, "demo", "server")
	if err != nil {
		return err
	}
	defer session.Close()
	if _, err := session.Initialize(ctx, mcp.InitializeRequest{}); err != nil {
		return err
	}

	// Each call needs a token of its own.
	arguments := json.RawMessage(`{"path": "notes.txt"}`)
	signed, err := token.New(key, agent.AgentID, "read_file", arguments)
	if err != nil {
		return err
	}
	result, err := session.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{
		Name: "read_file", Arguments: arguments,
		Meta: &mcp.Meta{AdditionalFields: map[string]any{token.MetaKey: signed}},
	}})
	if err != nil {
		return err
	}
	fmt.Println(mcp.GetTextFromContent(result.Content[0]))
	return nil
}

// enrol does what an operator would: it writes a policy, and registers the public key.
func enrol(proxy, home string, key ed25519.PrivateKey) (agent registryclient.Record, err error) {
	if err := os.WriteFile(filepath.Join(home, "policy.yaml"), []byte(`{agentId: example, tools: {allowed: [read_file]}}`), 0o600); err != nil {
		return agent, err
	}
	publicKey, err := token.EncodePublicKey(key.Public())
	if err != nil {
		return agent, err
	}
	register := exec.Command(proxy, "--home", home, "agent", "register", "example", "--principal", "you", "--public-key", publicKey, "--json")
	register.Stderr = os.Stderr
	record, err := register.Output()
	if err == nil {
		err = json.Unmarshal(record, &agent)
	}
	return agent, err
}
