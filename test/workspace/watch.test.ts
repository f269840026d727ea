import assert from "node:assert/strict";
import { createHook } from "node:async_hooks";
import fs, { existsSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { surveyFolder } from "../../src/project/projects";
import { watchFolder } from "../../src/project/watch";
import { currentBranch } from "../../src/git/repository";
import { folderWith, writeFiles } from "../support/files";
import { commit, git, isolateEnvironment, repositoryWith, settings } from "./support";

const MODEL = "db/schema.sql";
const repository = () =>
  repositoryWith({ [MODEL]: "main", "notes.txt": "" }, { a: { [MODEL]: "a" }, b: { [MODEL]: "b" }, same: {} });
/** Long enough for a report that is due to arrive. A slow machine can only make a test that uses it more lenient. */
const pause = () => sleep(200);

async function until(condition) {
  for (let tries = 0; !condition(); tries++) {
    assert.ok(tries < 3000, "The watcher reported nothing.");
    await sleep(5);
  }
}

describe("the watcher", () => {
  isolateEnvironment();
  let watcher;
  afterEach(() => watcher.close());

  /** Records each report with what the model file held at that moment. */
  async function watching(folder, path = join(folder, MODEL), file = path) {
    const seen = { changes: [], waits: [], errors: [] };
    watcher = await watchFolder(folder, {
      onChange: (change) =>
        seen.changes.push({ ...change, model: existsSync(file) ? readFileSync(file, "utf8") : null }),
      onWaiting: (operation) => seen.waits.push(operation),
      onError: (error) => seen.errors.push(error),
    });
    await watcher.follow([{ root: folder, project: { root: folder, database: {}, model: { path } } }]);
    /** Does `action`, and returns the last report once one has come. */
    async function after(action) {
      const count = seen.changes.length;
      action();
      await until(() => seen.changes.length > count || seen.errors.length > 0);
      assert.deepEqual(seen.errors, []);
      const { headMoved, model } = seen.changes.at(-1);
      return [headMoved, model];
    }
    return { ...seen, after };
  }

  it("notices checkouts, also one that leaves the model alone, and on a detached HEAD", async () => {
    const root = repository();
    const { after } = await watching(root);
    assert.deepEqual(await after(() => git(root, "switch", "same")), [true, "main"]);
    assert.deepEqual(await after(() => git(root, "switch", "a")), [true, "a"]);
    assert.deepEqual(await after(() => git(root, "switch", "--detach", "b")), [true, "b"]);
    assert.deepEqual(await after(() => git(root, "switch", "--detach", "a")), [true, "a"]);
  });

  it("notices a tool's settings file that did not exist", async () => {
    const root = repositoryWith({
      "sql/V1__a.sql": "CREATE TABLE a ();",
      ".env": "DATABASE_URL=postgres://localhost/a",
    });
    const { after } = await watching(root);
    await watcher.follow(await surveyFolder(root));
    await pause();
    const [headMoved] = await after(() => writeFiles(root, { "flyway.conf": "flyway.url=jdbc:postgresql:b" }));
    assert.equal(headMoved, false);
  });

  it("notices a deleted folder that is then reported by its whole path without end, as on Windows", async () => {
    const root = repositoryWith({ "db/one/up.sql": "" });
    const { watch } = fs;
    fs.watch = (folder, listener) => {
      let timer;
      const flood = () => (timer ??= setInterval(() => listener("rename", `\\\\?\\C:${folder}`), 1));
      return watch(folder, (type, name) => (existsSync(folder) ? listener(type, name) : flood())).on("close", () =>
        clearInterval(timer),
      );
    };
    try {
      const { after } = await watching(root, join(root, "db"), join(root, "db/one/up.sql"));
      assert.deepEqual(await after(() => rmSync(join(root, "db/one"), { recursive: true })), [false, null]);
    } finally {
      fs.watch = watch;
    }
  });

  it("notices a merge, a reset, a pull and a stash", async () => {
    const [origin, root] = [repository(), folderWith()];
    git(root, "clone", origin, ".");
    const { after } = await watching(root);
    assert.deepEqual(await after(() => git(root, "merge", "origin/a")), [true, "a"]);
    assert.deepEqual(await after(() => git(root, "reset", "--hard", "HEAD~")), [true, "main"]);
    commit(origin, { "notes.txt": "only these" });
    assert.deepEqual(await after(() => git(root, "pull")), [true, "main"]);
    assert.deepEqual(await after(() => writeFiles(root, { [MODEL]: "edited" })), [false, "edited"]);
    assert.deepEqual(await after(() => git(root, "stash")), [false, "main"]);
  });

  it("works in a subfolder of a linked worktree, and minds only that worktree", async () => {
    const [root, linked] = [repository(), folderWith()];
    git(root, "worktree", "add", linked, "a");
    const { after, changes } = await watching(join(linked, "db"), join(linked, MODEL));
    git(root, "switch", "same");
    await pause();
    assert.equal(changes.length, 0);
    assert.deepEqual(await after(() => git(linked, "switch", "b")), [true, "b"]);
  });

  it("notices saved files without git: replaced, deleted, made again and linked", async () => {
    const root = folderWith({ [MODEL]: "one", draft: "two", "elsewhere/real.sql": "linked" });
    const { after } = await watching(root);
    assert.deepEqual(await after(() => renameSync(join(root, "draft"), join(root, MODEL))), [false, "two"]);
    assert.deepEqual(await after(() => rmSync(join(root, "db"), { recursive: true })), [false, null]);
    assert.deepEqual(await after(() => writeFiles(root, { [MODEL]: "three" })), [false, "three"]);
    const link = () => (rmSync(join(root, MODEL)), symlinkSync(join(root, "elsewhere/real.sql"), join(root, MODEL)));
    assert.deepEqual(await after(link), [false, "linked"]);
    assert.deepEqual(await after(() => writeFiles(root, { "elsewhere/real.sql": "edited" })), [false, "edited"]);
  });

  it("follows a folder's new subfolders, also after it was deleted and made again at once", async () => {
    const root = folderWith({ "migrations/1/up.sql": "" });
    const { after } = await watching(root, join(root, "migrations"), join(root, "migrations/2/up.sql"));
    const save = (text) => () => writeFiles(root, { "migrations/2/up.sql": text });
    assert.deepEqual(await after(save("new")), [false, "new"]);
    assert.deepEqual(await after(save("edited")), [false, "edited"]);
    const replace = () => (rmSync(join(root, "migrations"), { recursive: true }), save("again")());
    assert.deepEqual(await after(replace), [false, "again"]);
    await pause();
    assert.deepEqual(await after(save("and edited")), [false, "and edited"]);
  });

  it("notices settings, and a repository that is made later", async () => {
    const root = folderWith({ [MODEL]: "one" });
    const { after } = await watching(root);
    for (const files of [{ ".env": "A=1" }, { ".env.local": "A=2" }, { "compose.yaml": "{}" }, settings({})]) {
      assert.deepEqual(await after(() => writeFiles(root, files)), [false, "one"]);
    }
    assert.deepEqual(await after(() => (git(root, "init"), commit(root, {}))), [true, "one"]);
    assert.deepEqual(await after(() => git(root, "switch", "--create", "other")), [true, "one"]);
  });

  for (const operation of ["merge", "rebase", "cherry-pick"]) {
    it(`waits during a ${operation}`, async () => {
      const root = repository();
      git(root, "switch", "a");
      const { after, changes, waits } = await watching(root);
      assert.throws(() => git(root, operation, "b"), /Command failed/);
      await until(() => waits.length > 0);
      writeFiles(root, { [MODEL]: "resolved" });
      git(root, "add", "--all");
      await pause();
      assert.deepEqual([waits, changes], [[operation], []]);
      assert.deepEqual(await after(() => git(root, operation, "--continue")), [true, "resolved"]);
    });
  }

  it("waits while git holds the index, but not for ever for a lock that was left behind", async () => {
    const root = repository();
    const { after } = await watching(root);
    writeFiles(root, { ".git/index.lock": "", [MODEL]: "half" });
    await pause();
    assert.deepEqual(await after(() => writeFiles(root, { [MODEL]: "whole" })), [false, "whole"]);
  });

  it("gives one result for ten quick checkouts, and withdraws the one before", async () => {
    const root = repository();
    const { after, changes } = await watching(root);
    await after(() => git(root, "switch", "same"));
    await after(() => [..."ababababab"].forEach((branch) => git(root, "switch", branch)));
    await pause();
    assert.deepEqual(
      changes.map(({ model, signal }) => [model, signal.aborted]),
      [
        ["main", true],
        ["b", false],
      ],
    );
    assert.equal(await currentBranch(root), "b");
  });

  it("stays quiet about other files and git status, and starts nothing while idle", async () => {
    const root = repository();
    const { changes } = await watching(root);
    writeFiles(root, { "notes.txt": "edited", "db/README.md": "" });
    git(root, "status");
    await sleep(1000);
    const started = [];
    const init = (_, type) => void (/src.workspace/.test(new Error().stack) && started.push(type));
    const hook = createHook({ init }).enable();
    await sleep(500);
    assert.deepEqual([changes, started], [[], []]);
    writeFiles(root, { [MODEL]: "edited" });
    await until(() => started.includes("Timeout"));
    hook.disable();
  });
});
