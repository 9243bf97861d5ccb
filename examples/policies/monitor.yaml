# A trial: calls outside the allowlist still run, and `aip-proxy audit tail`
# marks them "would deny".
agentId: "*"
mode: monitor
tools:
  allowed: [read_*, list_*, get_*, search_*]
packs: [aps.security.standard.v1]
dlp:
  - {builtin: secrets, action: redact, scope: response}
