package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/aip-proxy/aip-proxy/internal/display"
	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/paths"
	"github.com/aip-proxy/aip-proxy/policy"
)

func policyCommand() *cobra.Command {
	check := &cobra.Command{
		Use:     "check [FILE]",
		Short:   "Check a policy, a folder of them or a pack",
		Long:    "Check a policy, a folder of them or a pack. The default is the home's policy.yaml. Warnings leave the exit code 0.",
		Example: "  aip-proxy policy check examples/policies/filesystem.yaml",
		Args:    takes(0, 1),
		RunE:    checkPolicy,
	}
	return group("policy", "Check policies, and manage those of a registry", append([]*cobra.Command{check}, centralCommands()...)...)
}

func checkPolicy(cmd *cobra.Command, args []string) error {
	h, err := findHome(cmd)
	if err != nil {
		return err
	}
	path := h.Policy()
	if len(args) > 0 {
		path = paths.ExpandHome(args[0])
	}
	if strings.HasPrefix(path, home.CentralPrefix) {
		return misuse("%s is a central policy, which its registry has checked; name a file", path)
	}
	set, err := policy.Load(path, policy.Options{MaxBytes: h.Limits.PolicyBytes, PatternTimeout: h.Limits.PatternTime()})
	if errors.Is(err, policy.ErrPack) {
		return say(cmd, "%s is a valid pack.", path)
	}
	if _, missing := os.Stat(path); errors.Is(missing, fs.ErrNotExist) {
		return fmt.Errorf("there is no policy at %s; write one there, or name another file", path)
	}
	if err != nil {
		return err
	}
	for _, warning := range set.Warnings() {
		if err := display.Line(cmd.ErrOrStderr(), "%s", warning); err != nil {
			return err
		}
	}
	return say(cmd, "%s is valid: %s, for %s", path, display.Count(len(set.Names()), "policy", "policies"), strings.Join(set.Names(), "; "))
}
