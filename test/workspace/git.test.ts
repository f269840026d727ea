import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkoutsIn, currentBranch, currentCommit, findRepository } from "../../src/git/repository";
import { knownCommits } from "../../src/git/local-versions";
import { filesOf, readBlobs, versionsAt } from "../../src/git/trees";
import { uncommittedFiles } from "../../src/git/work-tree";
import { Unknown } from "../../src/unknown";
import { forgetRenames, rememberedRenames, rememberRenames } from "../../src/workspace/renames";
import { folderWith } from "../support/files";
import { git, isolateEnvironment, problemOf, repositoryWith, SCHEMA } from "./support";

describe("the current branch", () => {
  isolateEnvironment();

  it("is known in a subfolder and a linked worktree, and is none when detached or without git", async () => {
    const root = repositoryWith(SCHEMA, { "feature/ü": {} });
    const linked = folderWith();
    git(root, "worktree", "add", linked, "feature/ü");
    assert.equal(await currentBranch(join(root, "db")), "main");
    assert.equal(await currentBranch(linked), "feature/ü");
    git(root, "switch", "--detach");
    assert.equal(await currentBranch(root), null);
    assert.equal(await currentBranch(folderWith()), null);
  });

  it("has the same earlier ones where git has to be asked, as for a reftable", async () => {
    const root = repositoryWith(SCHEMA);
    for (const branch of ["one", "two"]) git(root, "switch", "--create", branch);
    git(root, "commit", "--allow-empty", "--message", "checkout: moving from a to b");
    assert.deepEqual(await checkoutsIn(root), ["main", "one"]);
    mkdirSync(join(root, ".git", "reftable"));
    assert.deepEqual(await checkoutsIn(root), ["main", "one"]);
    git(root, "switch", "--orphan", "empty");
    assert.deepEqual(await checkoutsIn(root), []);
  });
});

describe("git", () => {
  isolateEnvironment();

  it("lists new files, whatever the user has told it to hide", async () => {
    const root = repositoryWith(SCHEMA);
    git(root, "config", "status.showUntrackedFiles", "no");
    writeFileSync(join(root, "new.sql"), "");
    assert.deepEqual(await uncommittedFiles(findRepository(root), [root]), [join(root, "new.sql")]);
  });

  it("says that it failed, where it refuses the repository or is not installed", async () => {
    const repository = findRepository(repositoryWith(SCHEMA));
    process.env.GIT_TEST_ASSUME_DIFFERENT_OWNER = "1";
    const refused = await problemOf(knownCommits(repository));
    assert.deepEqual([refused.code, /ownership/.test(refused.message)], ["git", true]);
    process.env.PATH = folderWith();
    assert.match((await problemOf(knownCommits(repository))).message, /ENOENT/);
  });

  it("goes by the settings that the user gives it in variables", async () => {
    const root = repositoryWith(SCHEMA);
    const head = git(root, "rev-parse", "HEAD");
    Object.assign(process.env, { GIT_TEST_ASSUME_DIFFERENT_OWNER: "1", GIT_CONFIG_COUNT: "2", PAGER: "less" });
    Object.assign(process.env, { GIT_CONFIG_KEY_0: "credential.helper", GIT_CONFIG_VALUE_0: "cache" });
    Object.assign(process.env, { GIT_CONFIG_KEY_1: "core.abbrev", GIT_CONFIG_VALUE_1: "9" });
    Object.assign(process.env, { GIT_CONFIG_PARAMETERS: "'core.editor'='vi'", GIT_SSH_COMMAND: "ssh -q" });
    process.env.GIT_CONFIG_GLOBAL = join(folderWith({ config: "[safe]\ndirectory = *\n" }), "config");
    assert.deepEqual(await knownCommits(findRepository(root)), [head]);
  });

  it("has no commits before the first, and finds the new files of every stash", async () => {
    const root = folderWith();
    git(root, "init");
    const repository = findRepository(root);
    assert.deepEqual(await knownCommits(repository), []);
    git(root, "commit", "--allow-empty", "--message", "Start");
    for (const text of ["older", "newer"]) {
      writeFileSync(join(root, "new.sql"), text);
      git(root, "stash", "--include-untracked");
    }
    const versions = await versionsAt(repository, await knownCommits(repository), join(root, "new.sql"));
    const contents = await readBlobs(
      repository,
      versions.flatMap((version) => version?.id ?? []),
    );
    assert.deepEqual([...contents.values()].map(String), ["newer", "older"]);
  });

  it("gives a blob's own bytes, and knows that it does not know one that is too large or not fetched", async () => {
    const bytes = Buffer.from([0xff, 0, 0x0a]);
    const repository = findRepository(repositoryWith({ a: bytes, b: "too large", c: "" }));
    const blobs = [...(await filesOf(repository, "HEAD")).map(({ blob }) => blob), "1".repeat(40)];
    const contents = await readBlobs(repository, blobs, 3);
    assert.deepEqual(
      blobs.map((blob) => (contents.get(blob) instanceof Unknown ? "unknown" : contents.get(blob))),
      [bytes, "unknown", Buffer.alloc(0), "unknown"],
    );
  });

  it("answers for the worktree that it is asked about, also inside another's hook", async () => {
    const [root, linked] = [repositoryWith(SCHEMA, { other: { "more.txt": "" } }), folderWith()];
    git(root, "worktree", "add", linked, "other");
    const own = await currentCommit(findRepository(root));
    assert.notEqual(await currentCommit(findRepository(linked)), own);
    process.env.GIT_DIR = findRepository(linked).gitDir;
    assert.equal(await currentCommit(findRepository(root)), own);
  });
});

describe("remembered renames", () => {
  isolateEnvironment();
  const rename = { kind: "column", from: "public.users.name", to: "public.users.full_name" } as const;
  const reverse = { ...rename, from: rename.to, to: rename.from };

  it("belong to the clone: its worktrees share them, and nothing is left to commit", async () => {
    const root = repositoryWith(SCHEMA, { other: {} });
    const [linked, clone] = [folderWith(), folderWith()];
    git(root, "worktree", "add", linked, "other");
    await rememberRenames(root, [rename]);
    git(root, "clone", root, clone);
    assert.deepEqual(await rememberedRenames(linked), [rename]);
    assert.deepEqual(await rememberedRenames(clone), []);
    assert.equal(git(root, "status", "--porcelain"), "");
  });

  it("are kept once and forgotten in either direction, also without git", async () => {
    const root = folderWith();
    await rememberRenames(root, [rename]);
    await rememberRenames(root, [reverse]);
    assert.deepEqual(await rememberedRenames(root), [reverse]);
    assert.deepEqual([await rememberedRenames(folderWith()), readdirSync(root)], [[], []]);
    await forgetRenames(root, [rename]);
    assert.deepEqual(await rememberedRenames(root), []);
  });

  it("are left untouched if a newer version wrote them", async () => {
    const root = repositoryWith(SCHEMA);
    await rememberRenames(root, [rename]);
    const folder = join(root, ".git/lockstep/renames");
    const file = join(folder, readdirSync(folder)[0]);
    writeFileSync(file, '{"version":2}');
    assert.match((await problemOf(rememberRenames(root, [reverse]))).message, /newer Lockstep/);
    assert.equal(readFileSync(file, "utf8"), '{"version":2}');
  });
});
