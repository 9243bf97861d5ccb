package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/google/uuid"
)

func TestAProxyFollowsItsRegistrysRotationsKillsAndRevocations(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h := r.client(allowAll, r.listing())
	old, other, local := r.enrol("acme"), r.enrol("globex"), h.register("local", "acme")
	c := h.start()
	c.runs(old.call(1, "read", `{}`))
	h.record(`"ALLOW"`, old.id, `"principalId":"acme"`, `"identity":"token"`)

	a := r.rotate(old)
	c.comesTo("AIP-E013", old)
	c.runs(a.call(1, "read", `{}`))
	for _, whom := range [][]string{{a.id}, {"--principal", "acme"}, {"--all"}} {
		r.cli(append([]string{"kill", "--reason", "r"}, whom...)...)
		same(t, field(c.comesTo("AIP-E012", a), "error", "data", "reason"), "suspended")
		if c.runs(local.call(1, "read", `{}`)); whom[0] != "--all" {
			c.runs(other.call(1, "read", `{}`))
		}
		r.cli(append([]string{"resume", "--reason", "r"}, whom...)...)
		c.comesTo("ok", a)
	}

	contains(t, h.cli("kill", other.id, "--reason", "r"), "in the proxies of this home")
	c.refuses(other.call(1, "read", `{}`), "AIP-E012")
	r.revoke(a)
	contains(t, c.comesTo("AIP-E012", a), "revoked")
}

func TestARegistrysAgentGetsNoPolicyByItsName(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	named, listed := r.enrol("acme"), r.enrol("acme")
	h := r.client(fmt.Sprintf("{agentId: [bot, %q], tools: {allowed: [read]}}\n---\n%s", listed.id, allowAll), r.listing())
	c := h.start()
	c.runs(listed.call(1, "read", `{}`))
	contains(t, c.refuses(named.call(1, "read", `{}`), "AIP-E001"), "must give its ID, "+named.id)
	contains(t, h.launch().refuses(listed.call(1, "read", `{}`), "AIP-E013"), "--agent")

	// Nor is it the launched agent of that name in the registry's own home.
	r.write(".aip/policy.yaml", allowAll)
	r.start("--agent", "bot").runs(call(1, "read", `{}`))
	r.record(`"ALLOW"`, `"agentId":"localhost/`)
	contains(t, r.cliFails("kill", "bot", "--reason", "r"), "several agents", named.id)
}

func TestAKillAtTheRegistryCancelsCallsAndEndsHolds(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h := r.client(asking("wait_seconds: 0"), r.listing())
	local, c := h.register("local", "acme"), h.start()
	ours := c.pending(local.call(1, "write", `{}`))
	for i, stop := range []func(signer){r.revoke, func(signer) { r.cli("kill", "--principal", "acme", "--reason", "r") }} {
		a := r.enrol("acme")
		hold := c.pending(a.call(1, "write", `{}`))
		c.client.send(a.call(2+i, "read", `{}`))
		c.server.expect(call(2+i, "read", `{}`))
		stop(a)
		c.client.expectRefusal("AIP-E012")
		contains(t, c.server.next(), "notifications/cancelled")
		h.record("hold.stopped", hold, `"actor":"registry:`+r.host)
	}
	same(t, h.hold(), ours)
}

func TestWhatHappenedWhileNoProxyRanIsCaughtUpOn(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h, a := r.client(asking("wait_seconds: 0"), r.listing()), r.enrol("acme")
	c := h.start()
	hold := c.pending(a.call(1, "write", `{}`))
	h.approve(hold, "--for", "1h")
	h.hasAPlaceInTheStream()
	c.close()

	r.cli("kill", a.id, "--reason", "r")
	r.cli("resume", a.id, "--reason", "r")
	c = h.start()
	h.record("hold.stopped", hold)
	c.pending(a.call(1, "write", `{}`))
}

func TestWithTheRegistryDownOnlyWhatIsCachedPassesAndRevocationsHold(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h := r.client(allowAll, r.listing())
	known, unseen, revoked, local := r.enrol("acme"), r.enrol("acme"), r.enrol("acme"), h.register("local", "acme")
	c := h.start()
	c.comesTo("ok", revoked)
	r.revoke(revoked)
	c.comesTo("AIP-E012", revoked)
	c.runs(known.call(1, "read", `{}`))

	r.end(syscall.SIGKILL)
	c.runs(known.call(1, "read", `{}`))
	answer := c.refuses(unseen.call(1, "read", `{}`), "AIP-E011")
	contains(t, answer, "registry "+r.host+" cannot be reached", `"reason":"registry_unavailable"`)
	c.logged("a revocation can take up to 60 s")
	c.close()

	c = h.start()
	c.refuses(revoked.call(1, "read", `{}`), "AIP-E012")
	c.refuses(known.call(1, "read", `{}`), "AIP-E011")
	c.runs(local.call(1, "read", `{}`))
	r.begin()
	c.comesTo("ok", known)
}

func TestARestartedRegistryIsFollowedAgainAndNothingIsMissed(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	during, after, c := r.enrol("acme"), r.enrol("acme"), r.client(allowAll, r.listing()).start()
	c.runs(during.call(1, "read", `{}`))
	r.end(syscall.SIGTERM)
	c.logged("cannot be reached")
	r.cli("agent", "revoke", during.id)
	r.begin()
	c.logged("is back")
	c.comesTo("AIP-E012", during)
	c.runs(after.call(1, "read", `{}`))
	r.revoke(after)
	c.comesTo("AIP-E012", after)
}

func TestASlowRegistryIsGivenUpOnAndHoldsUpNoLocalKill(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h, m := newHome(t, allowAll), r.behindMiddleman()
	h.write(".aip/config.yaml", "limits: {registry_seconds: 3}\nregistries: "+m.listing)
	known, unseen, c := r.enrol("acme"), r.enrol("acme"), h.start()
	c.client.send(known.call(1, "read", `{}`))
	c.server.next()

	m.now(func(_ http.ResponseWriter, request *http.Request) bool {
		<-request.Context().Done()
		return true
	})
	contains(t, c.refuses(unseen.call(2, "read", `{}`), "AIP-E011"), "registry "+r.host, "in time")
	h.cli("kill", known.id, "--reason", "r")
	c.client.expectRefusal("AIP-E012")
	contains(t, c.server.next(), "notifications/cancelled")
	m.meddle.Store(nil)
	c.comesTo("ok", unseen)
}

func TestARegistryWithTheWrongCertificateIsToldNothing(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	a, impostor := r.enrol("acme"), r.behindMiddleman()
	impostor.now(func(_ http.ResponseWriter, request *http.Request) bool {
		t.Errorf("the impostor got %s", request.URL)
		return false
	})
	start, _, _ := strings.Cut(impostor.listing, "fingerprint:")
	for trust, problem := range map[string]string{
		"fingerprint: " + r.fingerprint: "does not have the fingerprint", "ca: " + r.path(".aip/registry/cert.pem"): "not from the CA", "ca: system": "not from the CA",
	} {
		h := r.laptop(start + trust + "}")
		h.write(".aip/policy.yaml", allowAll)
		contains(t, h.start().refuses(a.call(1, "read", `{}`), "AIP-E011"), problem)
		contains(t, h.cliFails("agent", "list", "--registry", r.host), problem)
	}
}

func TestAnIDOfAnUnlistedHostIsRefusedWithoutAConnection(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	unlisted, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer unlisted.Close()
	a, h := r.enrol("acme"), r.client(allowAll, r.listing())
	a.id = strings.Replace(a.id, r.host, unlisted.Addr().String(), 1)
	contains(t, h.start().refuses(a.call(1, "read", `{}`), "AIP-E011"), "not of a registry that this proxy trusts")
	contains(t, h.cliFails("agent", "show", a.id), "does not list registry")

	// Connections are accepted in order, so any would come before this one.
	ours, err := net.Dial("tcp", unlisted.Addr().String())
	check(t, err)
	defer ours.Close()
	first, err := unlisted.Accept()
	check(t, err)
	defer first.Close()
	same(t, first.RemoteAddr().String(), ours.LocalAddr().String())
}

func TestWithoutAStreamARotationStillWorksAtOnceAndMadeUpIDsAreCapped(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	m := r.behindMiddleman()
	var lookUps atomic.Int32
	m.now(func(w http.ResponseWriter, request *http.Request) bool {
		if isStream(request) {
			http.NotFound(w, request)
			return true
		}
		lookUps.Add(1)
		return false
	})
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {registry_misses_per_second: 1}\nregistries: "+m.listing)
	old, c := r.enrol("acme"), h.start()
	for range 20 {
		c.runs(old.call(1, "read", `{}`))
	}
	same(t, lookUps.Load(), 1)
	a := r.rotate(old)
	c.runs(a.call(1, "read", `{}`))
	c.refuses(old.call(1, "read", `{}`), "AIP-E013")

	answers := map[string]int{}
	for range 200 {
		c.client.send(signer{t, r.host + "/" + uuid.NewString(), a.key}.call(1, "read", `{}`))
		answers[field(c.client.next(), "error", "data", "aipCode")]++
	}
	if answers["AIP-E101"] < 150 || answers["AIP-E011"]+answers["AIP-E101"] != 200 || lookUps.Load() > 53 {
		t.Errorf("got %v after %d look-ups", answers, lookUps.Load())
	}
	c.runs(a.call(1, "read", `{}`))
}

func TestARotationEndsWhatTheOldKeyHasOpened(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h := r.client(asking("wait_seconds: 50"), r.listing())
	old, c, unsigned := r.enrol("acme"), h.start(), request(9, "resources/read", `{"uri":"demo://a"}`)
	c.client.send(old.call(7, "write", `{}`))
	hold := h.hold()
	c.runs(unsigned)

	a := r.rotate(old)
	c.comesTo("AIP-E013", old)
	contains(t, c.refuses(unsigned, "AIP-E010"), "has been rotated")
	h.approve(hold)
	contains(t, c.refused("AIP-E013"), "rotated while this call was held")

	c.runs(a.call(8, "write", `{}`)) // The approval is not spent.
	c.runs(unsigned)
}

func TestAKillThatIsHeardCancelsCallsThoughNoLookUpSucceeds(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	m := r.behindMiddleman()
	h, a := r.client(allowAll, m.listing), r.enrol("acme")
	c := h.start()
	h.hasAPlaceInTheStream()
	c.client.send(a.call(1, "read", `{}`))
	c.server.next()
	m.now(func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusServiceUnavailable)
		return true
	})
	r.cli("kill", "--principal", "acme", "--reason", "r")
	c.client.expectRefusal("AIP-E012")
	contains(t, c.server.next(), "notifications/cancelled")
}

func TestARevocationThatOneProxyLearnsOfHoldsInAllOfItsHome(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	m := r.behindMiddleman()
	m.now(func(w http.ResponseWriter, request *http.Request) bool {
		if isStream(request) {
			http.NotFound(w, request)
		}
		return isStream(request)
	})
	h, a := r.client(allowAll, m.listing), r.enrol("acme")
	busy, other := h.start(), h.start()
	busy.client.send(a.call(1, "read", `{}`))
	busy.server.next()
	r.revoke(a)
	other.refuses(a.call(1, "read", `{}`), "AIP-E012")
	busy.client.expectRefusal("AIP-E012")
}

func TestMadeUpIDsShutOutNoAgentThatWasThereBeforeARestart(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h, a := newHome(t, allowAll), r.enrol("acme")
	h.write(".aip/config.yaml", "limits: {registry_misses_per_second: 1}\nregistries: "+r.listing())
	c := h.start()
	c.runs(a.call(1, "read", `{}`))
	c.close()
	c = h.start()
	eventually(t, "the cap is reached", func() bool {
		c.client.send(signer{t, r.host + "/" + uuid.NewString(), a.key}.call(1, "read", `{}`))
		return strings.Contains(c.client.next(), "AIP-E101")
	})
	c.runs(a.call(1, "read", `{}`))
}

func TestARegistrysAgentPassesForNoLocalOneInAList(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	h := r.client(asking("wait_seconds: 0"), r.listing())
	h.register("bot", "acme")
	a, c := r.enrol("globex"), h.start()
	c.pending(a.call(1, "write", `{}`))
	label := "bot (" + a.id[:len(r.host)+9] + ")"
	contains(t, h.cli("holds", "list"), label)
	contains(t, h.cli("audit", "tail"), label)
	contains(t, h.cli("kill", "bot", "--reason", "r"), "the local agent bot")
}
