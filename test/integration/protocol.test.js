import assert from "node:assert/strict";
import { test } from "node:test";

import { CreateMessageRequestSchema } from "@modelcontextprotocol/sdk/types.js";

import { binary, Home, local, sdks, secret, textOf, wrapped } from "./harness.js";

const everything = [process.execPath, local("node_modules/.bin/mcp-server-everything"), "stdio"];
const redacting = (scope) => `{agentId: a, tools: {allowed: ["*"]}, dlp: [{builtin: [secrets, pii], action: redact, scope: ${scope}}]}`;

const served = (home) => home.serve("--agent", "a", "--", ...everything);
const ways = {
  "on stdio": () => wrapped(everything),
  "on Streamable HTTP": served,
  "on HTTP+SSE": async (home) => (await served(home)).replace(/mcp$/, "sse"),
  "from stdio through HTTP": async (home) => [binary, "run", "--api", "off", "--agent", "a", "--upstream", await served(home)],
};

for (const [way, guard] of Object.entries(ways)) {
  test(`a client cannot tell the proxy from the reference server, ${way}`, async (t) => {
    const home = new Home(t, redacting("both"));
    const target = await guard(home);
    const clients = await Promise.all([home.connect(everything), home.connect(target)]);
    const { resources } = await clients[0].listResources();
    for (const use of [
      (c) => [c.getServerVersion(), c.getServerCapabilities(), c.getInstructions()],
      (c) => c.ping(),
      (c) => c.listTools(),
      (c) => c.listPrompts(),
      (c) => c.listResources(),
      (c) => c.listResourceTemplates(),
      (c) => c.setLoggingLevel("debug"),
      (c) => c.getPrompt({ name: "simple-prompt" }),
      (c) => c.complete({ ref: { type: "ref/prompt", name: "completable-prompt" }, argument: { name: "department", value: "E" } }),
      (c) => c.callTool({ name: "get-tiny-image" }),
      (c) => c.callTool({ name: "get-structured-content", arguments: { location: "Chicago" } }),
      (c) => c.callTool({ name: "get-sum", arguments: { a: "not a number" } }),
      (c) => c.readResource({ uri: "demo://none" }).catch((error) => [error.code, error.message]),
      ...resources.map(({ uri }) => (c) => c.readResource({ uri })),
    ]) {
      const [direct, proxied] = await Promise.all(clients.map(use));
      assert.deepEqual(proxied, direct, String(use));
    }
  });

  test(`progress, sampling and tasks work and are scanned, ${way}`, async (t) => {
    const home = new Home(t, redacting("response"));
    const client = await home.connect(await guard(home), { options: { capabilities: { sampling: {}, tasks: {} } } });
    let prompt;
    client.setRequestHandler(CreateMessageRequestSchema, ({ params }) => {
      prompt = params.messages[0].content.text;
      return { role: "assistant", model: "none", content: { type: "text", text: "sampled" } };
    });
    await client.listTools();

    const progress = [];
    const long = { name: "trigger-long-running-operation", arguments: { duration: 1.5, steps: 3 } };
    await client.callTool(long, undefined, { onprogress: (step) => progress.push(step.progress) });
    // The SDK itself drops progress that it reads together with the result.
    assert.deepEqual(progress.slice(0, 2), [1, 2]);

    assert.match(textOf(await client.callTool({ name: "trigger-sampling-request", arguments: { prompt: secret } })), /sampled/);
    assert.match(prompt, /\[REDACTED:aws-access-key\]/);

    const messages = [];
    for await (const message of client.experimental.tasks.callToolStream({ name: "simulate-research-query", arguments: { topic: secret } })) {
      messages.push(message);
    }
    assert.equal(messages[0].type, "taskCreated");
    assert.match(textOf(messages.at(-1).result), /\[REDACTED:aws-access-key\]/);
    assert.ok(!JSON.stringify(messages).includes(secret));
  });
}

for (const [version, sdk] of Object.entries(sdks)) {
  test(`the ${version} client takes a result whose schema the redaction broke`, async (t) => {
    const client = await new Home(t, redacting("both")).connect(wrapped([process.execPath, local("contacts-server.js")]), { sdk });
    await client.listTools();
    const result = await client.callTool({ name: "contact" });
    assert.ok(result.isError);
    assert.match(textOf(result), /"email":"\[REDACTED:email\]"/);
  });
}

test("a client of revision 2026-07-28 takes our lists and refusals", async (t) => {
  const home = new Home(t, "{agentId: a, tools: {allowed: [read_file]}}");
  const client = await home.connect(wrapped([binary, "demo", "server"], ["--agent", "a", "--deny-as", "result"]), {
    sdk: sdks.v2,
    options: { versionNegotiation: { mode: "auto" } },
  });
  assert.equal(client.getNegotiatedProtocolVersion(), "2026-07-28");
  assert.deepEqual((await client.listTools()).tools.map((tool) => tool.name), ["read_file"]);
  assert.equal(textOf(await client.callTool({ name: "read_file", arguments: { path: "notes.txt" } })), "Ship on Thursday.");
  const refused = await client.callTool({ name: "delete_file", arguments: { path: "notes.txt" } });
  assert.ok(refused.isError);
  assert.match(textOf(refused), /^AIP-E001/);
});
