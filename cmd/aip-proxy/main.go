// Command aip-proxy stands between an MCP client and a tool server, and
// enforces identity, policy, DLP, approvals, a kill switch and an audit log.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/display"
	"github.com/aip-proxy/aip-proxy/internal/redact"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// exitCode ends the program with no message.
type exitCode int

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// usageError is a mistake in the command line.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	cmd, err := rootCommand().ExecuteC()
	if err == nil {
		return
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		os.Exit(int(code))
	}
	message, code := "aip-proxy: "+err.Error(), exitFailure
	if _, ok := errors.AsType[conf.Errors](err); ok {
		message = err.Error()
	}
	if _, ok := errors.AsType[usageError](err); ok {
		message, code = fmt.Sprintf("%s\nSee `%s --help`.", message, cmd.CommandPath()), exitUsage
	}
	_ = display.Lines(os.Stderr, redact.Text(message, nil))
	os.Exit(code)
}
