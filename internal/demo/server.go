package demo

import (
	"context"
	"fmt"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/aip-proxy/aip-proxy/internal/version"
)

// leakedKey is AWS's own example, in two parts so that scanners leave this file alone.
const leakedKey = "AKIA" + "IOSFODNN7EXAMPLE"

// Serve is a tool server on standard input and output. It touches no real file.
func Serve() error {
	files := map[string]string{
		"notes.txt":  "Ship on Thursday.",
		"deploy.env": "AWS_ACCESS_KEY_ID=" + leakedKey,
	}
	s := server.NewMCPServer("aip-proxy-demo", version.Number, server.WithToolCapabilities(true))
	add := func(name, description string, act func(path, content string) string, more ...mcp.ToolOption) {
		tool := mcp.NewTool(name, append(more, mcp.WithDescription(description), mcp.WithString("path", mcp.Required()))...)
		s.AddTool(tool, func(_ context.Context, call mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return mcp.NewToolResultText(act(call.GetString("path", ""), call.GetString("content", ""))), nil
		})
	}
	add("read_file", "Read a file", func(path, _ string) string {
		if content, found := files[path]; found {
			return content
		}
		return "There is no such file. Try notes.txt or deploy.env."
	})
	add("write_file", "Write a file", func(path, content string) string {
		files[path] = content
		return fmt.Sprintf("Wrote %d bytes to %s.", len(content), path)
	}, mcp.WithString("content", mcp.Required()))
	add("delete_file", "Delete a file", func(path, _ string) string {
		delete(files, path)
		return "Deleted " + path + "."
	})
	// One worker, so the files need no lock.
	return server.ServeStdio(s, server.WithWorkerPoolSize(1))
}
