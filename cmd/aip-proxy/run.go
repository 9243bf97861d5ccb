package main

import (
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/aip-proxy/aip-proxy/internal/api"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/sidelog"
	"github.com/aip-proxy/aip-proxy/proxy"
)

const apiOff = "off"

type runFlags struct{ agent, policy, server, api, denyAs string }

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run [flags] -- COMMAND...",
		Short: "Start a stdio server, and stand between it and the client",
		Long: "Start a stdio server, and stand between it and the client.\n\n" +
			"Put this in front of the server's command in the client's config. The exit code is the server's.",
		Example: "  aip-proxy run --agent claude -- npx -y @modelcontextprotocol/server-filesystem ~/src",
		Args:    func(_ *cobra.Command, args []string) error { return f.check(args) },
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	flags.StringVar(&f.agent, "agent", "", "take the client to be the local agent of this `name`; without it, every call needs a token")
	flags.StringVar(&f.policy, "policy", "", "the policy's `path`: a file, or a folder of them (default policy.yaml in the home)")
	flags.StringVar(&f.server, "server", "", "the server's `name` in policies, holds and records (default derived from its command)")
	flags.StringVar(&f.api, "api", "127.0.0.1:8787", "the `address` of the approvals API, or off")
	flags.StringVar(&f.denyAs, "deny-as", "error", "the `form` of a refusal: error, or result, which models see more reliably")
	return cmd
}

func (f *runFlags) check(command []string) error {
	if len(command) == 0 {
		return misuse("the server's command is missing; give it after --")
	}
	if f.denyAs != "error" && f.denyAs != "result" {
		return misuse("--deny-as must be error or result")
	}
	if err := api.CheckAddress(f.api); err != nil && f.api != apiOff {
		return misuse("--api %w", err)
	}
	if err := names.Check(f.server); err != nil && f.server != "" {
		return misuse("--server %w", err)
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, command []string) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A client that has gone must not end us before the server and the last
	// records. To ignore the signal would pass that on to the server.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	// Ten proxies may share a laptop, and each has little that is worth keeping.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}

	h, err := findHome(cmd)
	if err != nil {
		return err
	}
	gate, err := proxy.Open(proxy.Config{Home: h.Dir, Policy: f.policy, Agent: f.agent, RefuseAsResult: f.denyAs == "result", Log: os.Stderr})
	if err != nil {
		return err
	}
	if f.api != apiOff {
		log := sidelog.New(os.Stderr)
		defer log.Close()
		defer api.Share(h, f.api, log.Printf)()
	}
	code, err := gate.RunStdio(ctx, proxy.Stdio{Command: command, Server: f.server, In: os.Stdin, Out: os.Stdout})
	if err := errors.Join(err, gate.Close()); err != nil {
		return err
	}
	return exitCode(code)
}
