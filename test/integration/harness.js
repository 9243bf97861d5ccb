import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { Client as ClientV2 } from "@modelcontextprotocol/client";
import { StdioClientTransport as TransportV2 } from "@modelcontextprotocol/client/stdio";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

export const local = (path) => fileURLToPath(new URL(path, import.meta.url));
export const binary = local("../../bin/aip-proxy");
export const secret = ["AKIA", "IOSFODNN7EXAMPLE"].join("");
export const textOf = (result) => result.content.map((block) => block.text ?? "").join("");

export const sdks = {
  v1: { Client, Transport: StdioClientTransport },
  v2: { Client: ClientV2, Transport: TransportV2 },
};

/** A user's folder, with the proxy's state in .aip, that lasts for one test. */
export class Home {
  #clients = [];

  constructor(t, policy) {
    this.dir = realpathSync(mkdtempSync(join(tmpdir(), "aip-integration-")));
    this.env = { HOME: this.dir, PATH: process.env.PATH };
    this.write(".aip/policy.yaml", policy);
    t.after(async () => {
      await Promise.all(this.#clients.map((client) => client.close()));
      rmSync(this.dir, { recursive: true });
    });
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, content) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  cli(args, env = {}) {
    return execFileSync(binary, args, { env: { ...this.env, ...env }, encoding: "utf8" });
  }

  async connect([command, ...args], { sdk = sdks.v1, options } = {}) {
    const client = new sdk.Client({ name: "integration", version: "1" }, options);
    this.#clients.push(client);
    await client.connect(new sdk.Transport({ command, args, env: this.env, cwd: local("."), stderr: "ignore" }));
    return client;
  }

  async nextHold() {
    for (let tries = 0; tries < 600; tries++) {
      const [hold] = JSON.parse(this.cli(["holds", "list", "--json"])).holds;
      if (hold) return hold;
      await sleep(50);
    }
    throw new Error("no call was held");
  }
}

export const wrapped = (server, flags = ["--agent", "a"]) => [binary, "run", "--api", "off", ...flags, "--", ...server];
