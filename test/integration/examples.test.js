import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";

import { Home, binary, local, node22, peer } from "./harness.js";

const example = (name) => local(`../../examples/signing-agent/${name}`);
const [, setUp] = /```sh\n(.*?)```/s.exec(readFileSync(example("README.md"), "utf8"));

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
    const env = { ...home.env, PATH: `${dirname(binary)}:${home.env.PATH}`, TMPDIR: home.dir };
    const script = `${setUp} openssl genpkey -algorithm ed25519 -out "$KEY.other"; echo "$AIP_HOME" "$KEY" "$AGENT"`;
    const [state, key, agent] = execFileSync("sh", ["-ec", script], { env, encoding: "utf8" }).trim().split(" ");
    home.env.AIP_HOME = state;
    const url = await home.serve("--", binary, "demo", "server");
    const [command, ...args] = program(home);
    const run = (keyFile) => spawnSync(command, [...args, url, keyFile, agent], { env: home.env, encoding: "utf8" });

    const signed = run(key);
    assert.equal(signed.stdout, "Ship on Thursday.\n", signed.stderr);
    const forged = run(`${key}.other`);
    assert.match(forged.stderr, /AIP-E013/);
    assert.notEqual(forged.status, 0);
    assert.match(home.cli(["audit", "export"]), /"identity":"token"/);
  });
}
