package registrar

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/aip-proxy/aip-proxy/internal/registry"
)

func policyPath(name string) string { return "/v1/policies/" + url.PathEscape(name) }

// Policies returns the latest version of each central policy, without its files.
func (r *Remote) Policies(ctx context.Context) ([]registry.PolicyVersion, error) {
	var answer map[string][]registry.PolicyVersion
	_, err := r.do(ctx, http.MethodGet, "/v1/policies", nil, &answer)
	return answer["policies"], err
}

// PolicyVersions returns those of one policy, oldest first, without their files.
func (r *Remote) PolicyVersions(ctx context.Context, name string) ([]registry.PolicyVersion, error) {
	var answer map[string][]registry.PolicyVersion
	_, err := r.do(ctx, http.MethodGet, policyPath(name)+"/versions", nil, &answer)
	return answer["versions"], err
}

// Policy returns a version, which for 0 is the latest.
func (r *Remote) Policy(ctx context.Context, name string, version int) (v registry.PolicyVersion, err error) {
	path := policyPath(name)
	if version != 0 {
		path += "/versions/" + strconv.Itoa(version)
	}
	_, err = r.do(ctx, http.MethodGet, path, nil, &v)
	return v, err
}

// Push returns the version that is in force afterwards, and whether it is new.
func (r *Remote) Push(ctx context.Context, name string, push registry.Push) (v registry.PolicyVersion, isNew bool, err error) {
	status, err := r.do(ctx, http.MethodPut, policyPath(name), push, &v)
	return v, status == http.StatusCreated, err
}

// RollBack is [Remote.Push] of an earlier version's files.
func (r *Remote) RollBack(ctx context.Context, name string, to registry.Rollback) (v registry.PolicyVersion, isNew bool, err error) {
	status, err := r.do(ctx, http.MethodPost, policyPath(name)+"/rollback", to, &v)
	return v, status == http.StatusCreated, err
}
