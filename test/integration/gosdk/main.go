// Command gosdk is a client and a server on the official Go SDK, for the integration tests.
//
//	gosdk client URL|COMMAND...   calls each tool once, and prints a line for each
//	gosdk server                  prints its address, and serves /stateful, /stateless and /sse
//	gosdk stdio                   serves on standard streams
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

var tools = []string{"allowed", "denied", "leaky", "held"}

func main() {
	ctx := context.Background()
	var err error
	switch os.Args[1] {
	case "client":
		err = callEach(ctx, os.Args[2:])
	case "server":
		err = serve()
	case "stdio":
		err = newServer(nil).Run(ctx, &mcp.StdioTransport{})
	}
	if err != nil {
		log.Fatal(err)
	}
}

func callEach(ctx context.Context, target []string) error {
	var transport mcp.Transport = &mcp.StreamableClientTransport{Endpoint: target[0]}
	if !strings.HasPrefix(target[0], "http") {
		transport = &mcp.CommandTransport{Command: exec.Command(target[0], target[1:]...)}
	} else if strings.HasSuffix(target[0], "/sse") {
		transport = &mcp.SSEClientTransport{Endpoint: target[0]}
	}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "gosdk", Version: "1"}, nil).Connect(ctx, transport, nil)
	if err != nil {
		return err
	}
	defer session.Close()
	if _, err := session.ListTools(ctx, nil); err != nil {
		return err
	}
	for _, tool := range tools {
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: arguments{Text: "hello"}})
		if err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(result.Content[0].(*mcp.TextContent).Text)
		}
	}
	return nil
}

type arguments struct {
	Text string `json:"text"`
}

func newServer(*http.Request) *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "gosdk", Version: "1"}, nil)
	schema := map[string]any{"type": "object", "properties": map[string]any{"text": map[string]any{"type": "string", "x-mcp-header": "Text"}}}
	for _, tool := range tools {
		mcp.AddTool(server, &mcp.Tool{Name: tool, InputSchema: schema}, func(_ context.Context, _ *mcp.CallToolRequest, in arguments) (*mcp.CallToolResult, any, error) {
			if tool == "leaky" {
				in.Text = "AKIA" + "IOSFODNN7EXAMPLE"
			}
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: tool + ": " + in.Text}}}, nil, nil
		})
	}
	return server
}

func serve() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Printf("http://%s\n", listener.Addr())
	http.Handle("/stateful", mcp.NewStreamableHTTPHandler(newServer, nil))
	http.Handle("/stateless", mcp.NewStreamableHTTPHandler(newServer, &mcp.StreamableHTTPOptions{Stateless: true}))
	http.Handle("/sse", mcp.NewSSEHandler(newServer, nil))
	return http.Serve(listener, nil)
}
