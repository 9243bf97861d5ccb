package display

import (
	"cmp"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/hitl"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/registry"
)

const (
	shortIDLength = 8
	previewBytes  = 80
)

// Holds writes a line for each hold.
func Holds(w io.Writer, holds []hitl.Hold) error {
	rows := [][]string{{"ID", "STATUS", "AGENT", "SERVER", "TOOL", "ARGUMENTS"}}
	for _, h := range holds {
		rows = append(rows, []string{
			h.ID[:shortIDLength], standing(h), registry.Label(h.AgentName, h.AgentID), h.Server,
			names.Shorten(h.Tool, previewBytes), names.Shorten(string(h.Arguments), previewBytes),
		})
	}
	return Table(w, rows)
}

// Hold writes all that an approver needs to know, with the arguments whole.
func Hold(w io.Writer, h hitl.Hold) error {
	rows := [][]string{
		{"Hold", h.ID},
		{"Status", standing(h)},
		{"Agent", h.AgentName + " (" + h.AgentID + ")"},
		{"Principal", h.PrincipalID},
		{"Server", h.Server},
		{"Tool", h.Tool},
		{"Rule", h.Rule},
		{"Approvers", cmp.Or(strings.Join(h.Approvers, ", "), "any")},
		{"Held at", Time(h.CreatedAt)},
		{"On timeout", h.OnTimeout},
		{"Decided by", h.DecidedBy},
		{"Note", h.Note},
	}
	rows = slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "" })
	if err := Table(w, append(rows, []string{"Arguments"})); err != nil {
		return err
	}
	return JSON(w, h.Arguments)
}

func standing(h hitl.Hold) string {
	switch {
	case h.Status == hitl.Pending:
		return "pending, " + time.Until(h.ExpiresAt).Round(time.Second).String() + " left"
	case h.GrantedUntil.After(time.Now()):
		return "approved until " + Time(h.GrantedUntil)
	}
	return string(h.Status)
}
