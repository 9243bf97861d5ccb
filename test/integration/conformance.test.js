import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync, readdirSync } from "node:fs";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { Home, local, node22, peer } from "./harness.js";

const suite = local("node_modules/@modelcontextprotocol/conformance/dist/index.js");
const rounds = Number(process.env.CONFORMANCE_ROUNDS ?? 1);
const policy = `{agentId: a, tools: {allowed: ["*"]}, dlp: [{builtin: [secrets, pii], action: redact, scope: both}]}`;

/** The server takes no port 0, and does not say when it listens. */
async function startServer(home, isStateless) {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  let failure;
  home.start([peer("everything-server"), `-http=127.0.0.1:${port}`, `-stateless=${isStateless}`], /(?!)/).catch((error) => (failure = error));
  for (; !failure; await sleep(20)) {
    const socket = connect(port, "127.0.0.1");
    if (await once(socket, "connect").then(() => socket.end(), () => false)) return `http://127.0.0.1:${port}/mcp`;
  }
  throw failure;
}

/** Returns the outcome of every check, by its scenario and id. */
async function checks(home, url, revision, name) {
  const results = home.path(name);
  // Its exit code says only that a check failed, and the results say which.
  await promisify(execFile)(node22, [suite, "server", "--url", url, "--suite", "all", "--spec-version", revision, "-o", results]).catch(() => {});
  return readdirSync(results)
    .flatMap((run) =>
      JSON.parse(readFileSync(`${results}/${run}/checks.json`, "utf8"))
        .filter((check) => check.status !== "INFO")
        .map((check) => `${run.replace(/-\d{4}-\d\d-\d\dT.*/, "")} ${check.id}: ${check.status}`),
    )
    .toSorted();
}

for (const [revision, passes] of Object.entries({ "2025-06-18": 56, "2025-11-25": 82, "2026-07-28": 153 })) {
  for (let round = 1; round <= rounds; round++) {
    test(`the conformance suite for ${revision} cannot tell the proxy from the server (round ${round})`, async (t) => {
      const home = new Home(t, policy);
      const isStateless = revision >= "2026";
      // Scenarios change the server's state, so each run has its own.
      const direct = await checks(home, await startServer(home, isStateless), revision, "direct");
      const url = await home.serve("--agent", "a", "--upstream", await startServer(home, isStateless));
      const proxied = await checks(home, url, revision, "proxied");
      assert.deepEqual(proxied, direct);
      assert.equal(proxied.filter((check) => check.endsWith(": SUCCESS")).length, passes);
      assert.match(home.cli(["audit", "export"]), /"tool":"test_simple_text"/);
    });
  }
}
