import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";

import { Home, binary, sdks, secret, textOf } from "./harness.js";

const policy = "{agentId: a, tools: {allowed: [slow]}, dlp: [{builtin: secrets, action: redact}]}";

async function listen(t, handle) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A server that ends a call's stream early, so that its client must come back for the result. */
async function pollingServer(t) {
  const events = [];
  const eventStore = {
    storeEvent: async (stream, message) => String(events.push({ stream, message })),
    async replayEventsAfter(last, { send }) {
      const { stream } = events[last - 1];
      for (const [i, event] of events.entries()) {
        if (i >= last && event.stream === stream) await send(String(i + 1), event.message);
      }
      return stream;
    },
  };
  const server = new McpServer({ name: "polling", version: "1" });
  const counts = { runs: 0, resumes: 0 };
  server.registerTool("slow", {}, async ({ closeSSEStream }) => {
    counts.runs++;
    closeSSEStream();
    await sleep(300);
    return { content: [{ type: "text", text: secret }] };
  });
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, eventStore, retryInterval: 50 });
  await server.connect(transport);
  const url = await listen(t, (request, response) => {
    if (request.headers["last-event-id"]) counts.resumes++;
    return transport.handleRequest(request, response);
  });
  return { url, counts };
}

const ways = {
  serve: (home, url) => home.serve("--agent", "a", "--upstream", url),
  run: (_, url) => [binary, "run", "--api", "off", "--agent", "a", "--upstream", url],
};

for (const [version, sdk] of Object.entries(sdks)) {
  for (const [way, guard] of Object.entries(ways)) {
    test(`the ${version} client gets a result that the server keeps for later, through ${way}`, async (t) => {
      const home = new Home(t, policy);
      const { url, counts } = await pollingServer(t);
      const client = await home.connect(await guard(home, url), { sdk });
      assert.equal(textOf(await client.callTool({ name: "slow" })), "[REDACTED:aws-access-key]");
      assert.equal(counts.runs, 1);
      assert.ok(counts.resumes > 0);
    });
  }

  test(`the ${version} client finds its way to a login through the proxy`, async (t) => {
    const origin = await listen(t, (request, response) => {
      const document = {
        "/.well-known/oauth-protected-resource/rpc": { resource: `${origin}/rpc`, authorization_servers: [origin] },
        "/.well-known/oauth-authorization-server": {
          issuer: origin,
          authorization_endpoint: `${origin}/authorize`,
          token_endpoint: `${origin}/token`,
          response_types_supported: ["code"],
          code_challenge_methods_supported: ["S256"],
        },
      }[request.url];
      const challenge = `Bearer scope="read", resource_metadata="${origin}/.well-known/oauth-protected-resource/rpc"`;
      response.writeHead(document ? 200 : 401, { "content-type": "application/json", "www-authenticate": challenge });
      response.end(JSON.stringify(document ?? { error: "invalid_token" }));
    });
    const home = new Home(t, policy);
    const url = await ways.serve(home, `${origin}/rpc`);
    let login;
    const authProvider = {
      redirectUrl: "http://127.0.0.1:1/callback",
      clientMetadata: { redirect_uris: [] },
      clientInformation: () => ({ client_id: "client" }),
      tokens: () => undefined,
      saveTokens: () => {},
      saveCodeVerifier: () => {},
      redirectToAuthorization: (address) => (login = address),
    };
    await assert.rejects(home.connect(url, { sdk, transport: { authProvider } }), /Unauthorized/);
    assert.equal(login.origin + login.pathname, `${origin}/authorize`);
    assert.deepEqual([login.searchParams.get("resource"), login.searchParams.get("scope")], [url, "read"]);
  });
}
