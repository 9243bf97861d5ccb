import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";

import { Home, binary, peer, sdks, textOf } from "./harness.js";

const policy = `
agentId: a
tools:
  allowed: [allowed, leaky, held]
  rules: [{tool: held, action: ask}]
dlp: [{builtin: secrets, action: redact}]`;

const goServer = (home) => home.start([peer("gosdk"), "server"], /(http\S+)\n/);
const served = (path) => async (home) => home.serve("--agent", "a", "--upstream", (await goServer(home)) + path);
const servedCommand = (home) => home.serve("--agent", "a", "--", peer("gosdk"), "stdio");
const older = (serve) => async (home) => (await serve(home)).replace(/mcp$/, "sse");
const bridged = (path) => async (home) => [binary, "run", "--api", "off", "--agent", "a", "--upstream", (await goServer(home)) + path];

const targets = {
  "serve, before a server with sessions": served("/stateful"),
  "serve, before a server with none": served("/stateless"),
  "serve, before a server on HTTP+SSE": older(served("/sse")),
  "serve, before a command": servedCommand,
  "serve on HTTP+SSE, before a command": older(servedCommand),
  "run, before a server with sessions": bridged("/stateful"),
  "run, before a server with none": bridged("/stateless"),
  "run, before a server on HTTP+SSE": bridged("/sse"),
};

const typescript = (sdk, options) => async (home, target) => {
  const client = await home.connect(target, { sdk, options });
  assert.deepEqual((await client.listTools()).tools.map((tool) => tool.name).toSorted(), ["allowed", "held", "leaky"]);
  const outcomes = [];
  for (const name of ["allowed", "denied", "leaky", "held"]) {
    outcomes.push(await client.callTool({ name, arguments: { text: "hello" } }).then(textOf, (error) => error.message));
  }
  return outcomes;
};

const go = (program) => async (home, target) =>
  (await promisify(execFile)(peer(program), ["client", target].flat(), { env: home.env })).stdout.trim().split("\n");

const clients = {
  "TypeScript v1": typescript(sdks.v1),
  "TypeScript v2": typescript(sdks.v2),
  "TypeScript v2, choosing its revision": typescript(sdks.v2, { versionNegotiation: { mode: "auto" } }),
  "go-sdk": go("gosdk"),
  "mcp-go": go("mcpgo"),
};

for (const [clientName, callEach] of Object.entries(clients)) {
  for (const [targetName, start] of Object.entries(targets)) {
    test(`${clientName} makes an allowed, a denied, a redacted and a held call through ${targetName}`, async (t) => {
      const home = new Home(t, policy);
      // mcp-go does not fall back by itself when server/discover lists only earlier revisions.
      if (/server (with sessions|on HTTP\+SSE)/.test(targetName)) home.env.REVISION = "2025-11-25";
      const target = await start(home);
      const [[allowed, denied, leaky, held]] = await Promise.all([callEach(home, target), home.approveNextHold()]);
      assert.equal(allowed, "allowed: hello");
      assert.match(denied, /AIP-E001/);
      assert.equal(leaky, "leaky: [REDACTED:aws-access-key]");
      assert.equal(held, "held: hello");
    });
  }
}
