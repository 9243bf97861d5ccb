# Several agents and servers. The most specific policy decides, and the DLP
# rules and protected paths of this first one apply to all.
agentId: "*"
protected_paths: [~/.ssh, "*.pem"]
dlp:
  - {builtin: secrets, action: redact, scope: response}
  - {builtin: secrets, action: block, scope: request}
---
agentId: [claude, cursor]
rate_limit: 600/minute
packs: [aps.security.standard.v1, aps.code.v1]
servers:
  files: # run --server files
    tools:
      allowed: [read_*, list_*, write_file]
      rules:
        - tool: write_file
          args:
            path: {within: [~/src]}
            content: {maxLength: 100000}
  github:
    tools:
      allowed: [get_*, list_*, search_*, create_issue]
      rules:
        - {tool: create_issue, action: ask, rate_limit: 10/hour}
---
agentId: billing
packs: [aps.finance.v1, ./refunds-pack.json]
tools:
  allowed: [list_*, create_refund]
  rules:
    - {tool: create_refund, action: ask}
dlp:
  - {builtin: credit-card, action: redact}
hitl:
  approvers: [finance@example.com]
  timeout_seconds: 3600
