import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { ROOT } from "../../scripts/root.mjs";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, query, valueOf } from "../support/postgres";
import { git, repositoryWith } from "../workspace/support";

/** The built command line. `npm test` builds it first. */
export const CLI = join(process.env.LOCKSTEP_TEST_DIST ?? join(ROOT, "dist"), "cli.js");

/** Starts a program. `result` has its exit code and output, and `shown(pattern)` waits for some of that output. */
export function start(program, args, { cwd, env = {} }) {
  // Reading a bundle of certificates takes Node longer than starting does.
  const plain = { NO_COLOR: "", FORCE_COLOR: "", NODE_EXTRA_CA_CERTS: undefined };
  const child = spawn(program, args, { cwd, env: { ...process.env, ...plain, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  const result = once(child, "close").then(([code]) => ({ code, ...output }));
  async function shown(pattern) {
    const ended = result.then(() => "ended");
    while (!pattern.test(output.stdout)) {
      const isOver = (await Promise.race([once(child.stdout, "data"), ended])) === "ended";
      if (isOver && !pattern.test(output.stdout)) throw new Error(`It ended without ${pattern}:\n${output.stdout}`);
    }
  }
  return { child, result, shown };
}

/** Runs `lockstep` with no terminal. */
export function lockstep(cwd, args, env = {}) {
  const { child, result } = start(process.execPath, [CLI, ...args], { cwd, env });
  child.stdin.end();
  return result;
}

/** Runs `lockstep` on a real terminal, and types each [prompt, keys] of `dialogue` once its prompt shows. */
export async function onTerminal(cwd, args, dialogue = [], env = {}) {
  const words = [process.execPath, CLI, ...args];
  const line = `exec ${words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ")}`;
  const scriptArgs = process.platform === "darwin" ? ["-q", "/dev/null", ...words] : ["-qec", line, "/dev/null"];
  const { child, result, shown } = start("script", scriptArgs, {
    cwd,
    env: { TERM: "xterm", SHELL: "/bin/sh", ...env },
  });
  for (const [prompt, keys] of dialogue) {
    await shown(prompt);
    child.stdin.write(typeof keys === "function" ? await keys() : keys);
  }
  const { code, stdout } = await result;
  return { code, screen: stdout };
}

/** A database that holds `live`, and a folder whose .env names it and whose schema.sql is `model`. */
export async function workspace(live, model, files = {}) {
  const url = await createDatabase(live);
  const root = folderWith({ ".env": `DATABASE_URL=${url}\n`, "schema.sql": model, ...files });
  return { url, root, run: (...args) => lockstep(root, args) };
}

export async function columnsOf(url, table) {
  const sql =
    "SELECT attname FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY 1";
  return (await query(url, sql, [table])).map(({ attname }) => attname);
}

/** `files` on main and each of `branches`, and a database that holds `live`. */
export async function project(live, files, branches = {}, address = (url) => url) {
  const url = await createDatabase(live);
  const root = repositoryWith({ ".gitignore": ".env", ...files }, branches);
  writeFiles(root, { ".env": `DATABASE_URL=${address(url)}` });
  async function run(expected, ...args) {
    const { code, stdout, stderr } = await lockstep(root, args);
    assert.equal(code, expected, stdout + stderr);
    return stdout + stderr;
  }
  async function sync(branch, ...args) {
    if (branch) git(root, "switch", branch);
    const said = await run(0, "apply", "--yes", ...args);
    await run(0, "check");
    return said;
  }
  return { url, root, run, sync, has: (name) => valueOf(url, "SELECT to_regclass($1) IS NOT NULL", [name]) };
}
