"""An agent in Python that signs its own calls. README.md has the set-up.

    openssl pkey -in KEY-FILE | python3 agent.py URL AGENT-ID

It speaks revision 2026-07-28, which needs no handshake and so no SDK.
"""

import base64
import hashlib
import json
import secrets
import sys
import urllib.error
import urllib.request
from datetime import datetime, timezone
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

REVISION = "2026-07-28"


def canonical(value: object) -> bytes:
    """RFC 8785, unless the value holds floats or its keys hold emoji. For those, use the rfc8785 package."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def token(key: Ed25519PrivateKey, agent_id: str, tool: str, arguments: object) -> str:
    """A token is good for one call of one tool, with exactly these arguments."""
    claims = {
        "aipVersion": "1",
        "agentId": agent_id,
        "tool": tool,
        "argumentsHash": hashlib.sha256(canonical(arguments)).hexdigest(),
        "nonce": secrets.token_hex(16),
        "timestamp": datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ"),
    }
    return base64url(canonical(claims | {"signature": base64url(key.sign(canonical(claims)))}))


def call(url: str, key: Ed25519PrivateKey, agent_id: str, tool: str, arguments: object) -> Any:
    meta = {"io.modelcontextprotocol/protocolVersion": REVISION, "io.modelcontextprotocol/clientCapabilities": {}}
    params = {"name": tool, "arguments": arguments, "_meta": meta}
    body = canonical({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params})
    headers = {
        "AIP-Token": token(key, agent_id, tool, arguments),
        "Accept": "application/json, text/event-stream",
        "Content-Type": "application/json",
        "MCP-Protocol-Version": REVISION,
        "Mcp-Method": "tools/call",
        "Mcp-Name": tool,
    }
    with urllib.request.urlopen(urllib.request.Request(url, body, headers)) as response:
        if response.headers.get_content_type() == "text/event-stream":
            return json.loads([line for line in response if line.startswith(b"data: {")][-1].removeprefix(b"data: "))
        return json.load(response)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: agent.py URL AGENT-ID, with the key on standard input")
    agent_key = load_pem_private_key(sys.stdin.buffer.read(), password=None)
    if not isinstance(agent_key, Ed25519PrivateKey):
        sys.exit("the key must be an Ed25519 key")
    try:
        answer = call(sys.argv[1], agent_key, sys.argv[2], "read_file", {"path": "notes.txt"})
    except urllib.error.HTTPError as failure:
        sys.exit(failure.read().decode())
    if "error" in answer:
        sys.exit(answer["error"]["message"])
    print(answer["result"]["content"][0]["text"])
