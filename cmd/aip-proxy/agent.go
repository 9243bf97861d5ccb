package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/aip-proxy/aip-proxy/internal/display"
	"github.com/aip-proxy/aip-proxy/internal/killswitch"
	"github.com/aip-proxy/aip-proxy/internal/operator"
	"github.com/aip-proxy/aip-proxy/internal/registry"
	"github.com/aip-proxy/aip-proxy/internal/store"
	"github.com/aip-proxy/aip-proxy/registryclient"
	"github.com/aip-proxy/aip-proxy/token"
)

func agentCommand() *cobra.Command {
	register := offerJSON(&cobra.Command{
		Use: "register NAME --principal ID", Short: "Add an agent to the embedded registry",
		Example: "  aip-proxy agent register builder --principal ops@example.com --public-key MCowBQYDK2VwAyEA...",
		Args:    takes(1, 1), RunE: withStore(store.Open, registerAgent),
	})
	register.Flags().String("principal", "", "the `ID` of the person or team that answers for the agent")
	register.Flags().String("public-key", "", "the agent's Ed25519 or P-256 `key`, as base64url; without one it cannot sign")
	list := offerJSON(&cobra.Command{
		Use: "list", Short: "List the agents, and say which are stopped", Args: takes(0, 0), RunE: withStore(store.Open, listAgents),
	})
	revoke := &cobra.Command{
		Use: "revoke AGENT", Short: "End an agent for good", Args: takes(1, 1), RunE: withStore(store.OpenExisting, revokeAgent),
	}
	revoke.Flags().String("reason", "", "a `text` for the audit log")
	return group("agent", "Manage the agents of the embedded registry", register, list, revoke)
}

func registerAgent(cmd *cobra.Command, args []string, db *store.Store) error {
	if !cmd.Flag("principal").Changed {
		return misuse("add --principal ID, to say who answers for the agent")
	}
	agent, err := registry.NewAgent(args[0], flagText(cmd, "principal"), flagText(cmd, "public-key"))
	if err == nil {
		err = db.Register(agent, operator.LocalActor())
	}
	switch {
	case errors.Is(err, registry.ErrNameTaken):
		return fmt.Errorf("%w; choose another, or revoke that agent first", err)
	case err != nil:
		return err
	case wantsJSON(cmd):
		return display.JSON(cmd.OutOrStdout(), agent)
	}
	return say(cmd, "Registered %s as %s", agent.Name, agent.AgentID)
}

// listedAgent is an Agent Record, which says nothing of the kill switch.
type listedAgent struct {
	registryclient.Record
	Suspended bool `json:"suspended"`
}

func listAgents(cmd *cobra.Command, _ []string, db *store.Store) error {
	agents, stops, err := agentsAndStops(db)
	if err != nil {
		return err
	}
	var listed []listedAgent
	rows := [][]string{{"NAME", "STATUS", "PRINCIPAL", "SIGNS", "ID"}}
	for _, a := range agents {
		suspended := slices.ContainsFunc(stops, func(stop killswitch.Stop) bool { return stop.Covers(a.AgentID, a.PrincipalID) })
		status, signs := a.Status, "no"
		if suspended && status == registryclient.StatusActive {
			status = "suspended"
		}
		if a.PublicKey != "" {
			signs = "yes"
		}
		listed, rows = append(listed, listedAgent{a, suspended}), append(rows, []string{a.Name, status, a.PrincipalID, signs, a.AgentID})
	}
	switch {
	case wantsJSON(cmd):
		return display.JSON(cmd.OutOrStdout(), map[string][]listedAgent{"agents": listed})
	case len(agents) == 0:
		return say(cmd, "There are no agents yet. `aip-proxy run --agent NAME` makes one on first use.")
	}
	return display.Table(cmd.OutOrStdout(), rows)
}

func revokeAgent(cmd *cobra.Command, args []string, db *store.Store) error {
	agent, err := findAgent(db, args[0])
	if err != nil {
		return err
	}
	err = db.Revoke(agent.AgentID, operator.LocalActor(), flagText(cmd, "reason"))
	if err != nil && !errors.Is(err, token.ErrRevoked) {
		return err
	}
	return say(cmd, "Agent %s (%s) is revoked.", agent.Name, agent.AgentID)
}

func findAgent(db *store.Store, nameOrID string) (registryclient.Record, error) {
	agent, err := db.FindAgent(nameOrID)
	if errors.Is(err, token.ErrUnknownAgent) {
		err = fmt.Errorf("no agent has the name or ID %q; see `aip-proxy agent list`", nameOrID)
	}
	return agent, err
}

func agentsAndStops(db *store.Store) ([]registryclient.Record, []killswitch.Stop, error) {
	agents, err := db.Agents()
	if err != nil {
		return nil, nil, err
	}
	stops, err := db.Stops()
	return agents, stops, err
}
