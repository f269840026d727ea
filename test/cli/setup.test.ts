import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { ensureTools } from "../../scripts/toolbox.mjs";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase } from "../support/postgres";
import { git, isolateEnvironment, repositoryWith } from "../workspace/support";
import { CLI, lockstep, onTerminal } from "./support";

const TABLE = "CREATE TABLE users (id int);";
const read = (...path) => readFileSync(join(...path), "utf8");
const settingsIn = (root) => JSON.parse(read(root, "lockstep.json"));

describe("lockstep init", () => {
  isolateEnvironment();

  it("writes what it finds, with no password, and keeps it on a second run", async () => {
    const url = (await createDatabase(TABLE)).replace("@", ":secret@");
    const root = folderWith({ ".env": `DATABASE_URL=${url}`, "db/schema.sql": TABLE });
    assert.equal((await lockstep(root, ["init"])).code, 0);
    const written = read(root, "lockstep.json");
    assert.deepEqual(JSON.parse(written), { version: 1, url: "${DATABASE_URL}", model: "db/schema.sql" });
    assert.match((await lockstep(root, ["init"])).stdout, /already/);
    assert.equal(read(root, "lockstep.json"), written);
    assert.equal((await lockstep(root, ["check"])).code, 0);
  });

  it("leaves the password of --url out, and says where it belongs", async () => {
    const root = folderWith({ "model.sql": "" });
    const result = await lockstep(root, [
      "init",
      "--url",
      "postgres://app:secret@localhost:6001/shop",
      "--model",
      "model.sql",
    ]);
    assert.match(result.stdout, /PGPASSWORD/);
    assert.deepEqual(settingsIn(root), { version: 1, url: "postgres://app@localhost:6001/shop", model: "model.sql" });
  });

  it("writes nothing while something is missing", async () => {
    const root = folderWith({ "schema.sql": "" });
    assert.match((await lockstep(root, ["init"])).stderr, /No database was found/);
    assert.match((await lockstep(root, ["init", "--model", "gone.sql"])).stderr, /gone\.sql does not exist/);
    assert.equal(existsSync(join(root, "lockstep.json")), false);
  });

  it("is what any command does once on a terminal, where there are several candidates", async () => {
    const env = `ONE=${await createDatabase()}\nTWO=${await createDatabase(TABLE)}`;
    const root = folderWith({ ".env": env, "schema.sql": TABLE });
    assert.match(
      (await lockstep(root, ["check"])).stderr,
      /several databases.*ONE in \.env.*TWO in \.env.*\n.*lockstep init/,
    );
    const result = await onTerminal(
      root,
      ["check"],
      [
        [/Number/, "7\n"],
        [/Number[^]*Number/, "2\n"],
      ],
    );
    assert.deepEqual([result.code, settingsIn(root).url], [0, "${TWO}"]);
    assert.equal((await lockstep(root, ["check"])).code, 0);
  });
});

describe("lockstep hook", () => {
  isolateEnvironment();
  const NOTICE = /^lockstep: .* is 1 change away from this branch/m;

  async function repository(files = {}, folder = ".") {
    const main = { [`${folder}/.env`]: `DATABASE_URL=${await createDatabase(TABLE)}`, [`${folder}/schema.sql`]: TABLE };
    return repositoryWith(
      { ...main, ...files },
      { wider: { [`${folder}/schema.sql`]: TABLE.replace("int", "int, b int") } },
    );
  }

  function executable(file, text) {
    writeFileSync(file, text);
    chmodSync(file, 0o755);
  }

  /** What the hooks print on a switch, which must succeed. With `onPath`, there is a `lockstep` on the PATH. */
  function switchTo(root, branch, { onPath = false } = {}) {
    const bin = folderWith();
    if (onPath) executable(join(bin, "lockstep"), `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`);
    const env = { ...process.env, PATH: bin + delimiter + process.env.PATH };
    const { status, stderr } = spawnSync("git", ["switch", "--quiet", branch], { cwd: root, env, encoding: "utf8" });
    assert.equal(status, 0, stderr);
    return stderr;
  }

  it("gives a notice only when there are changes, from a folder with any name, and leaves no trace", async () => {
    const folder = "it's $(here)";
    const root = await repository({}, folder);
    await lockstep(join(root, folder), ["hook", "install"]);
    assert.match(switchTo(root, "wider"), NOTICE);
    assert.equal(switchTo(root, "main"), "");
    await lockstep(join(root, folder), ["hook", "remove"]);
    assert.equal(existsSync(join(root, ".git/hooks/post-checkout")), false);
  });

  it("goes beside a hook that is there, once, and leaves it as it was", async () => {
    const root = await repository();
    const [file, theirs] = [
      join(root, ".git/hooks/post-checkout"),
      '#!/usr/bin/env bash\nset -eu\necho "theirs $3 $(basename "$PWD")"\nexit 0',
    ];
    executable(file, theirs);
    await lockstep(root, ["hook", "install"]);
    assert.match((await lockstep(root, ["hook", "install"])).stdout, /already/);
    assert.match(switchTo(root, "wider"), /^lockstep: [^\n]*\ntheirs 1 folder-\w+\n$/);
    await lockstep(root, ["hook", "remove"]);
    assert.equal(read(file), theirs);
  });

  it("is known, and leaves the line ends alone, in a hook that git checked out for Windows", async () => {
    const root = await repository();
    const file = join(root, ".git/hooks/post-checkout");
    executable(file, "#!/bin/sh\necho theirs\n");
    await lockstep(root, ["hook", "install"]);
    executable(file, read(file).replaceAll("\n", "\r\n"));
    assert.match((await lockstep(root, ["hook", "install"])).stdout, /already/);
    await lockstep(root, ["hook", "remove"]);
    assert.equal(read(file), "#!/bin/sh\r\necho theirs\r\n");
  });

  it("never fails a checkout, and is silent where there is no model", async () => {
    const root = await repository();
    await lockstep(root, ["hook", "install"]);
    writeFiles(root, { "lockstep.json": "{" });
    assert.match(switchTo(root, "wider"), /^lockstep: could not check: lockstep\.json is not valid JSON.*\n$/);
    assert.deepEqual(await lockstep(folderWith(), ["hook", "run"]), { code: 0, stdout: "", stderr: "" });
  });

  it("follows core.hooksPath, and puts no path of this machine in a hook that may be committed", async () => {
    const root = await repository();
    git(root, "config", "core.hooksPath", ".githooks");
    await lockstep(root, ["hook", "install"]);
    assert.ok(!read(root, ".githooks/post-checkout").includes(CLI));
    assert.match(switchTo(root, "wider", { onPath: true }), NOTICE);
  });

  it("works under real husky, also after husky has written its own files anew", async () => {
    const husky = join(ensureTools("husky", { husky: "9.1.7" }), "node_modules/husky/bin.js");
    const root = await repository({ ".husky/post-checkout": "echo theirs\n" });
    spawnSync(process.execPath, [husky], { cwd: root });
    await lockstep(root, ["hook", "install"]);
    spawnSync(process.execPath, [husky], { cwd: root });
    assert.match(switchTo(root, "wider", { onPath: true }), /^lockstep: .* 1 change [^\n]*\ntheirs\n$/);
  });

  it("refuses a hook that is in another language or switched off, a password, and a folder without git", async () => {
    const root = await repository();
    const withPassword = await lockstep(root, [
      "hook",
      "install",
      "--url",
      "postgres://app:secret@localhost:6001/shop",
    ]);
    assert.match(withPassword.stderr, /holds a password/);
    const [file, theirs] = [join(root, ".git/hooks/post-checkout"), "#!/usr/bin/env python3\nprint(1)\n"];
    executable(file, theirs);
    assert.match((await lockstep(root, ["hook", "install"])).stderr, /not a shell script/);
    assert.equal(read(file), theirs);
    writeFileSync(file, "#!/bin/sh\n");
    chmodSync(file, 0o644);
    assert.match((await lockstep(root, ["hook", "install"])).stderr, /not executable/);
    assert.match((await lockstep(folderWith(), ["hook", "install"])).stderr, /not in a git repository/);
  });
});
