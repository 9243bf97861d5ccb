import assert from "node:assert/strict";
import { test } from "node:test";

import { Home, blocksOf, sdks, textOf } from "./harness.js";

const [startRegistry, register, startProxy, callFromShell, rotate, revoke] = blocksOf("docs/registry.md", "sh");
const [clientConfig] = blocksOf("docs/registry.md", "json");

const clients = {
  "TypeScript v1": { sdk: sdks.v1 },
  "TypeScript v2 on 2026-07-28": { sdk: sdks.v2, options: { versionNegotiation: { mode: { pin: "2026-07-28" } } } },
};

for (const [name, how] of Object.entries(clients)) {
  test(`${name} goes through the registry's guide: register, call, rotate, call, revoke, refuse`, async (t) => {
    const home = new Home(t, "");
    home.env.AIP_KEY_PASSPHRASE = "correct horse";
    // The guide's ports may be taken, so each server picks its own.
    const start = (script, pattern) =>
      home.start(["sh", "-ec", script.replace(/aip-proxy (registry )?serve/, "exec $& --listen 127.0.0.1:0")], pattern);

    const trust = await start(startRegistry, /(registries:\n.*\n.*\n)/);
    home.write("gateway/config.yaml", trust);
    home.write(".aip/config.yaml", trust);
    const [, host] = /host: "(.*)"/.exec(trust);
    const [id] = new RegExp(`${host}/[-0-9a-f]{36}`).exec(home.shell(register.replace("127.0.0.1:8443", host)));

    const url = await start(startProxy, / at (http\S+) /);
    const atProxy = (text) => text.replace("http://127.0.0.1:8787/mcp", url);
    const { command, args } = JSON.parse(atProxy(clientConfig)).mcpServers.files;
    const client = await home.connect([command, ...args], how);
    const read = () => client.callTool({ name: "read_file", arguments: { path: "notes.txt" } });
    assert.deepEqual((await client.listTools()).tools.map((tool) => tool.name), ["read_file"]);
    assert.equal(textOf(await read()), "Ship on Thursday.");
    assert.match(home.shell(atProxy(callFromShell)), /Ship on Thursday\./);

    home.shell("cp -R ~/.aip ~/stolen");
    home.shell(rotate);
    assert.equal(textOf(await read()), "Ship on Thursday.");
    assert.match(home.shell(`${atProxy(callFromShell).trim()} --home ~/stolen`), /AIP-E013/);

    const records = home.shell("aip-proxy audit export --home ~/gateway").trim().split("\n").map((line) => JSON.parse(line));
    assert.deepEqual(new Set(records.filter((r) => r.decision === "ALLOW").map((r) => `${r.agentId} ${r.identity}`)), new Set([`${id} token`]));

    assert.match(home.shell(revoke), /agent\.registered[^]*agent\.rotated[^]*agent\.revoked/);
    await home.eventually(() => home.shell(atProxy(callFromShell)).includes("AIP-E012"));
    await assert.rejects(read(), /AIP-E012/);
  });
}
