# For @modelcontextprotocol/server-filesystem: read freely, and ask before any change.
agentId: "*"

tools:
  allowed: [read_*, list_*, search_files, directory_tree, get_file_info, write_file, edit_file, create_directory, move_file]
  rules:
    - tool: [write_file, edit_file, create_directory, move_file]
      action: ask

protected_paths: [~/.ssh, ~/.aws, .env, .env.local, .env.*.local, .env.production]

dlp:
  - {builtin: secrets, action: redact, scope: response}
  # A redacted write would corrupt the file, so a secret on its way out is refused.
  - {builtin: secrets, action: block, scope: request}
