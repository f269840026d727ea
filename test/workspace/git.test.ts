import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { currentBranch, currentCommit, findRepository } from "../../src/workspace/git";
import { gitLines } from "../../src/workspace/git-objects";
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
});

describe("git", () => {
  isolateEnvironment();

  it("lists new files, whatever the user has told it to hide", async () => {
    const root = repositoryWith(SCHEMA);
    git(root, "config", "status.showUntrackedFiles", "no");
    writeFileSync(join(root, "new.sql"), "");
    assert.deepEqual(await gitLines(findRepository(root), ["status", "--porcelain"]), ["?? new.sql"]);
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
