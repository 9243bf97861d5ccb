package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/paths"
	"github.com/aip-proxy/aip-proxy/internal/sidelog"
	"github.com/aip-proxy/aip-proxy/internal/wait"
	"github.com/aip-proxy/aip-proxy/policy"
)

// Files are polled: notifications miss swapped symbolic links and network volumes.
const (
	pollInterval = 250 * time.Millisecond
	// A changed file must stay the same this long, lest half of it be loaded.
	settleTime = 100 * time.Millisecond
	// Files up to this size are compared by content, and not by their times.
	smallFileBytes = 64 << 10
)

// policies is the policy set in force, which follows its files.
type policies struct {
	path    string
	options policy.Options
	current atomic.Pointer[loaded]

	cancel   context.CancelFunc
	watching sync.WaitGroup
}

type loaded struct {
	*policy.Set
	// replaced is done when another set has taken this one's place.
	replaced context.Context
	replace  context.CancelFunc
}

type policyJournal interface {
	NotePolicy(path, digest string) error
	Land(ledger.Flight, audit.Record)
}

func loadPolicies(h home.Home, given string, protected []string) (*policies, error) {
	path, err := filepath.Abs(paths.ExpandHome(cmp.Or(given, h.Policy())))
	if err != nil {
		return nil, err
	}
	_, credentials := h.Credentials()
	p := &policies{path: path, cancel: func() {}, options: policy.Options{
		MaxBytes: h.Limits.PolicyBytes, PatternTimeout: h.Limits.PatternTime(), Protected: slices.Concat([]string{h.Dir, path}, credentials, protected),
	}}
	if binary, err := os.Executable(); err == nil {
		p.options.Protected = append(p.options.Protected, binary)
	}
	if given != "" && p.isMissing() {
		return nil, fmt.Errorf("there is no policy at %s; check --policy, which is best given as a full path", path)
	}
	set, err := p.load()
	if err == nil {
		p.swap(set)
	}
	return p, err
}

func (p *policies) isMissing() bool {
	_, err := os.Lstat(p.path)
	return errors.Is(err, fs.ErrNotExist)
}

func (p *policies) load() (*policy.Set, error) {
	if p.isMissing() {
		return policy.None(p.path, p.options), nil
	}
	return policy.Load(p.path, p.options)
}

func (p *policies) swap(set *policy.Set) {
	next := &loaded{Set: set}
	next.replaced, next.replace = context.WithCancel(context.Background())
	if old := p.current.Swap(next); old != nil {
		old.replace()
	}
}

// replaced is closed when another set takes the place of the one in force.
func (p *policies) replaced() <-chan struct{} { return p.current.Load().replaced.Done() }

// of returns the policy of an agent, which is nil for a caller not yet identified.
func (p *policies) of(a *agent) *policy.Policy {
	if a == nil {
		return p.current.Load().Anyone()
	}
	return p.current.Load().For(a.forPolicy())
}

// watch records the set in force, and then keeps it up to date until [policies.stop].
func (p *policies) watch(journal policyJournal, log *sidelog.Log) error {
	if err := p.announce(p.current.Load().Set, journal, log); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	p.cancel = cancel
	p.watching.Go(func() {
		var seen, complaint string
		for pause := pollInterval; wait.Sleep(ctx, pause); {
			stamp := p.stamp()
			// A broken policy may be mended in a pack that we do not know of yet.
			if stamp == seen && complaint == "" || !wait.Sleep(ctx, settleTime) || p.stamp() != stamp {
				continue
			}
			started := time.Now()
			err := p.reload(journal, log)
			if seen, pause = stamp, pollInterval; err == nil {
				complaint = ""
				continue
			}
			if pause = max(pause, 10*time.Since(started)); complaint != err.Error() {
				complaint = err.Error()
				log.Printf("the changed policy is broken, so the old one stays in force:\n%s", complaint)
				journal.Land(0, audit.Record{Event: "policy.rejected", Subject: p.path, Reason: "the old policy stays in force; see `aip-proxy policy check`"})
			}
		}
	})
	return nil
}

func (p *policies) stop() {
	p.cancel()
	p.watching.Wait()
}

func (p *policies) reload(journal policyJournal, log *sidelog.Log) error {
	set, err := p.load()
	if err != nil || set.Digest() == p.current.Load().Digest() {
		return err
	}
	// A tighter policy must not wait for the database.
	p.swap(set)
	if set.Digest() == "" {
		log.Printf("the policy at %s is gone, so no tool is allowed", p.path)
	} else {
		log.Printf("the changed policy at %s is in force", p.path)
	}
	if err := p.announce(set, journal, log); err != nil {
		log.Printf("%v", err)
	}
	return nil
}

func (p *policies) announce(set *policy.Set, journal policyJournal, log *sidelog.Log) error {
	for _, warning := range set.Warnings() {
		log.Printf("%s", warning)
	}
	if err := journal.NotePolicy(p.path, set.Digest()); err != nil {
		return fmt.Errorf("the policy cannot be noted in the audit log: %w", err)
	}
	return nil
}

var stampSeed = maphash.MakeSeed()

// stamp changes when any of the set's files does.
func (p *policies) stamp() string {
	var stamp strings.Builder
	for _, file := range append(p.current.Load().Files(), p.path) {
		info, err := os.Stat(file)
		switch {
		case err != nil:
			fmt.Fprintln(&stamp, err)
		case info.Mode().IsRegular() && info.Size() <= smallFileBytes:
			content, _ := os.ReadFile(file)
			fmt.Fprintln(&stamp, maphash.Bytes(stampSeed, content))
		default:
			fmt.Fprintln(&stamp, info.Size(), info.ModTime().UnixNano())
		}
	}
	return stamp.String()
}
