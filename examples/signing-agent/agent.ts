// An agent in TypeScript that signs its own calls. README.md has the set-up.
//
//   openssl pkey -in KEY-FILE | node agent.ts URL AGENT-ID

import { createHash, createPrivateKey, randomBytes, sign } from "node:crypto";
import { text } from "node:stream/consumers";

import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";

const [url, agentId] = process.argv.slice(2);
if (!url || !agentId) throw new Error("usage: node agent.ts URL AGENT-ID, with the key on standard input");
const key = createPrivateKey(await text(process.stdin));

/** RFC 8785, for a value that came from JSON.parse. */
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const members = Object.entries(value).toSorted(([a], [b]) => (a < b ? -1 : 1));
  return `{${members.map(([name, member]) => `${JSON.stringify(name)}:${canonical(member)}`).join(",")}}`;
}

/** A token is good for one call of one tool, with exactly these arguments. */
function token(tool: string, args: unknown): string {
  const claims = {
    aipVersion: "1",
    agentId,
    tool,
    argumentsHash: createHash("sha256").update(canonical(args)).digest("hex"),
    nonce: randomBytes(16).toString("hex"),
    timestamp: new Date().toISOString(),
  };
  const signature = sign(null, Buffer.from(canonical(claims)), key).toString("base64url");
  return Buffer.from(JSON.stringify({ ...claims, signature })).toString("base64url");
}

interface Message {
  method?: string;
  params?: { name?: string; arguments?: unknown; _meta?: unknown };
}

function signingFetch(target: string | URL, init?: RequestInit): Promise<Response> {
  const headers = new Headers(init?.headers);
  const { method, params: { _meta, ...params } = {} }: Message = typeof init?.body === "string" ? JSON.parse(init.body) : {};
  if (method === "tools/call") {
    headers.set("AIP-Token", token(params.name ?? "", params.arguments ?? {}));
  } else {
    headers.set("AIP-Token", token(`mcp:${method ?? init?.method ?? "GET"}`, params));
  }
  return fetch(target, { ...init, headers });
}

const client = new Client({ name: "signing-agent", version: "1" });
await client.connect(new StreamableHTTPClientTransport(new URL(url), { fetch: signingFetch }));
const { content } = await client.callTool({ name: "read_file", arguments: { path: "notes.txt" } });
console.log(content.map((block) => (block.type === "text" ? block.text : "")).join(""));
await client.close();
