import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { test } from "node:test";

import { Home, binary, blocksOf, local, node22, peer } from "./harness.js";

const example = (name) => local(`../../examples/signing-agent/${name}`);
const [setUp, serveAndRun] = blocksOf("examples/signing-agent/README.md", "sh");
const [unlock] = /^.*(?= \| go run)/m.exec(serveAndRun);

const programs = {
  Go: () => [peer("signing-agent")],
  TypeScript: (home) => {
    home.write("agent.ts", readFileSync(example("agent.ts")));
    symlinkSync(local("node_modules"), home.path("node_modules"));
    return [node22, home.path("agent.ts")];
  },
  Python: () => ["python3", example("agent.py")],
};

for (const [language, program] of Object.entries(programs)) {
  test(`the ${language} example signs its own call, set up as its README says`, async (t) => {
    const home = new Home(t, "");
    const [state, agent, ...key] = home.shell(`${setUp} echo "$AIP_HOME"; echo "$AGENT"; ${unlock}`).split("\n");
    assert.match(readFileSync(`${state}/agent.pem`, "utf8"), /ENCRYPTED/);
    home.env.AIP_HOME = state;
    const url = await home.serve("--", binary, "demo", "server");
    const [command, ...args] = program(home);
    const run = (input) => spawnSync(command, [...args, url, agent], { input, env: home.env, encoding: "utf8" });

    const signed = run(key.join("\n"));
    assert.equal(signed.stdout, "Ship on Thursday.\n", signed.stderr);
    const forged = run(home.shell("openssl genpkey -algorithm ed25519"));
    assert.match(forged.stderr, /AIP-E013/);
    assert.notEqual(forged.status, 0);
    assert.match(home.cli(["audit", "export"]), /"identity":"token"/);
  });
}
