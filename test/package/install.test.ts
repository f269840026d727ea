import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../scripts/root.mjs";
import { columnsOf, start, workspace } from "../cli/support";
import { folderWith } from "../support/files";
import { commit, git, isolateEnvironment } from "../workspace/support";

function npm(cwd, ...args) {
  // What `npm test` sets for its own scripts would point this npm back at the checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(local_|global_)?prefix$/i.test(name)),
  );
  return execFileSync("npm", [...args, "--no-audit", "--no-fund", "--prefer-offline"], {
    cwd,
    env,
    encoding: "utf8",
    stdio: "pipe",
  });
}

/** The files that a clone would have, with the edits that are not committed yet. */
function copyOfCheckout() {
  const copy = folderWith();
  const files = git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(copy, file));
  return copy;
}

async function assertSyncs(bin) {
  const { url, root } = await workspace("CREATE TABLE users (id int);", "CREATE TABLE users (id int, phone text);");
  const { code, stderr } = await start(bin, ["apply", "--yes"], { cwd: root }).result;
  assert.deepEqual([code, stderr, await columnsOf(url, "users")], [0, "", ["id", "phone"]]);
}

function assertHoldsOnlyTheCommandLine(modules) {
  assert.deepEqual(
    readdirSync(modules).filter((name) => !name.startsWith(".")),
    ["lockstep"],
  );
  const wanted = ["LICENSE", "README.md", "dist", "lockstep.schema.json", "package.json"];
  assert.deepEqual(
    readdirSync(join(modules, "lockstep")).filter((name) => !wanted.includes(name)),
    [],
  );
  const bundled = readdirSync(join(modules, "lockstep/dist"));
  for (const name of ["THIRD-PARTY-NOTICES.txt", "orm-worker.js", "schema_engine_bg.wasm"])
    assert.ok(bundled.includes(name), name);
  assert.deepEqual(
    bundled.filter((name) => /^(extension|server|webview)/.test(name)),
    [],
  );
}

describe("the command line, installed outside the checkout", function () {
  this.timeout(600_000);
  isolateEnvironment();

  it("syncs a database from npm pack's tarball", async () => {
    const [copy, project] = [copyOfCheckout(), folderWith({ "package.json": "{}" })];
    symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"), "junction");
    const tarball = npm(copy, "pack", "--silent").trim().split("\n").at(-1);
    npm(project, "install", "--save-dev", join(copy, tarball));
    assertHoldsOnlyTheCommandLine(join(project, "node_modules"));
    await assertSyncs(join(project, "node_modules/.bin/lockstep"));
  });

  it("syncs a database from a git URL", async () => {
    const [origin, prefix] = [copyOfCheckout(), folderWith()];
    git(origin, "init");
    commit(origin, {});
    npm(prefix, "install", "--global", "--prefix", prefix, `git+${pathToFileURL(origin)}`);
    assertHoldsOnlyTheCommandLine(join(prefix, "lib/node_modules"));
    await assertSyncs(join(prefix, "bin/lockstep"));
  });
});
