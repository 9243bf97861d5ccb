// Command mcpgo is a client on mcp-go, for the integration tests.
//
//	mcpgo client URL|COMMAND...   calls each tool once, and prints a line for each
//
// It speaks $REVISION, or else its latest.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"
)

func main() {
	if err := callEach(context.Background(), os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func connect(target []string) (*client.Client, error) {
	switch {
	case !strings.HasPrefix(target[0], "http"):
		return client.NewStdioMCPClient(target[0], nil, target[1:]...)
	case strings.HasSuffix(target[0], "/sse"):
		return client.NewSSEMCPClient(target[0])
	}
	return client.NewStreamableHttpClient(target[0])
}

func callEach(ctx context.Context, target []string) error {
	session, err := connect(target)
	if err != nil {
		return err
	}
	defer session.Close()
	if err := session.Start(ctx); err != nil {
		return err
	}
	if _, err := session.Initialize(ctx, mcp.InitializeRequest{Params: mcp.InitializeParams{ProtocolVersion: os.Getenv("REVISION")}}); err != nil {
		return err
	}
	if _, err := session.ListTools(ctx, mcp.ListToolsRequest{}); err != nil {
		return err
	}
	for _, tool := range []string{"allowed", "denied", "leaky", "held"} {
		result, err := session.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: map[string]any{"text": "hello"}}})
		if err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(mcp.GetTextFromContent(result.Content[0]))
		}
	}
	return nil
}
