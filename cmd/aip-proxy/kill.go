package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aip-proxy/aip-proxy/internal/display"
	"github.com/aip-proxy/aip-proxy/internal/killswitch"
	"github.com/aip-proxy/aip-proxy/internal/operator"
	"github.com/aip-proxy/aip-proxy/internal/store"
	"github.com/aip-proxy/aip-proxy/registryclient"
)

func killCommand() *cobra.Command {
	return switchCommand("kill", "Stop an agent, a principal's agents or all of them, in every proxy", kill)
}

func resumeCommand() *cobra.Command {
	return switchCommand("resume", "Turn a kill switch off", resume)
}

func switchCommand(name, short string, turn func(*cobra.Command, *store.Store, killswitch.Stop) error) *cobra.Command {
	cmd := &cobra.Command{
		Use: name + " (AGENT | --principal ID | --all) --reason TEXT", Short: short, DisableFlagsInUseLine: true,
		Example: fmt.Sprintf("  aip-proxy %[1]s claude --reason \"incident 12\"\n  aip-proxy %[1]s --all --reason drill", name),
		Args:    checkSwitchArgs,
		RunE: withStore(store.Open, func(cmd *cobra.Command, args []string, db *store.Store) error {
			stop := killswitch.Stop{Scope: killswitch.All, Reason: flagText(cmd, "reason"), By: operator.LocalActor()}
			if principal := strings.TrimSpace(flagText(cmd, "principal")); principal != "" {
				stop.Scope, stop.Target = killswitch.Principal, principal
			}
			if len(args) > 0 {
				agent, err := findAgent(db, args[0])
				if err != nil {
					return err
				}
				stop.Scope, stop.Target = killswitch.Agent, agent.AgentID
			}
			return turn(cmd, db, stop)
		}),
	}
	cmd.Flags().String("principal", "", "every agent of the principal with this `ID`")
	cmd.Flags().Bool("all", false, "every agent")
	cmd.Flags().String("reason", "", "a `text` for the audit log; the agent does not see it")
	return cmd
}

func checkSwitchArgs(cmd *cobra.Command, args []string) error {
	targets := len(args)
	for _, given := range []bool{cmd.Flag("principal").Changed, flagText(cmd, "all") == "true"} {
		if given {
			targets++
		}
	}
	if targets != 1 {
		return misuse("give one of AGENT, --principal ID and --all; a reason of several words needs quotes")
	}
	if !cmd.Flag("reason").Changed {
		return misuse("nothing has changed yet: add --reason TEXT, for the audit log")
	}
	return nil
}

func kill(cmd *cobra.Command, db *store.Store, stop killswitch.Stop) error {
	if err := db.Kill(stop); err != nil {
		return err
	}
	agents, err := db.Agents()
	if err != nil {
		return err
	}
	isCovered := func(a registryclient.Record) bool { return stop.Covers(a.AgentID, a.PrincipalID) }
	if !slices.ContainsFunc(agents, isCovered) {
		_ = display.Line(cmd.ErrOrStderr(), "warning: this stops no agent yet; check --home, and see `aip-proxy agent list`")
	}
	return say(cmd, "The kill switch is on for %s.", whom(stop, agents))
}

func resume(cmd *cobra.Command, db *store.Store, stop killswitch.Stop) error {
	resumed := db.Resume(stop)
	if resumed != nil && !errors.Is(resumed, store.ErrNotStopped) {
		return resumed
	}
	agents, stops, err := agentsAndStops(db)
	if err != nil {
		return err
	}
	var others string
	for _, other := range stops {
		others += fmt.Sprintf(" It is still on for %s.", whom(other, agents))
	}
	if resumed != nil {
		return fmt.Errorf("the kill switch is not on for %s.%s", whom(stop, agents), others)
	}
	return say(cmd, "The kill switch is off for %s.%s", whom(stop, agents), others)
}

func whom(stop killswitch.Stop, agents []registryclient.Record) string {
	if stop.Scope == killswitch.All {
		return "all agents"
	}
	for _, agent := range agents {
		if stop.Scope == killswitch.Agent && agent.AgentID == stop.Target {
			return "agent " + agent.Name
		}
	}
	return string(stop.Scope) + " " + stop.Target
}
