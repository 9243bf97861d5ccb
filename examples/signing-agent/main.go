// Command signing-agent is an agent in Go that signs its own calls. README.md
// has the set-up.
//
//	openssl pkey -in KEY-FILE | go run . URL AGENT-ID
package main

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"

	"github.com/aip-proxy/aip-proxy/token"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: signing-agent URL AGENT-ID, with the key on standard input")
	}
	if err := run(context.Background(), os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url, agentID string) error {
	key, err := readKey(os.Stdin)
	if err != nil {
		return err
	}
	// This is all that AIP asks of the agent. Any SDK that takes an http.Client will do.
	signing := &http.Client{Transport: &token.Transport{Key: key, AgentID: agentID}}

	session, err := client.NewStreamableHttpClient(url, transport.WithHTTPBasicClient(signing))
	if err != nil {
		return err
	}
	defer session.Close()
	if _, err := session.Initialize(ctx, mcp.InitializeRequest{}); err != nil {
		return err
	}
	result, err := session.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{
		Name: "read_file", Arguments: map[string]any{"path": "notes.txt"},
	}})
	if err != nil {
		return err
	}
	fmt.Println(mcp.GetTextFromContent(result.Content[0]))
	return nil
}

func readKey(from io.Reader) (crypto.Signer, error) {
	data, err := io.ReadAll(from)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(data); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(crypto.Signer); ok {
			return key, nil
		}
	}
	return nil, errors.New("the key must be a private key in PKCS #8 PEM form")
}
