import assert from "node:assert/strict";
import { join } from "node:path";
import { commandApproval, grantConsent, revokeConsents } from "../../src/project/guard";
import { folderWith, writeFiles } from "../support/files";
import { commit, git, isolateEnvironment, problemOf, repositoryWith } from "./support";

const COMMAND = "make schema";

/** A clone of a team's repository with the branch `theirs`, and a pull request by someone who signs with the user's name. */
function clone() {
  const origin = repositoryWith({ Makefile: "one" }, { theirs: { theirs: "1" }, request: { Makefile: "two" } });
  git(origin, "update-ref", "refs/pull/7/head", "request");
  git(origin, "branch", "--delete", "--force", "request");
  const root = join(folderWith(), "clone");
  git(origin, "clone", "--no-local", origin, root);
  grantConsent({ root }, { kind: "command", subject: COMMAND });
  const run = (...lines) => lines.forEach((line) => git(root, ...line.split(" ")));
  const approval = (otherCommit?, options = {}) => commandApproval({ root }, options)(COMMAND, otherCommit);
  async function refused(...args) {
    const { consent } = await problemOf(approval(...args));
    assert.ok(consent.outsideCode);
    return consent;
  }
  return { origin, root, run, approval, refused };
}

const REVIEW = ["fetch origin pull/7/head:review", "switch review"];

describe("whose code an approved command runs", () => {
  isolateEnvironment();

  it("is a teammate's, also after they have rewritten their branch", async () => {
    const { origin, run, approval } = clone();
    run("switch theirs");
    await approval();
    git(origin, "branch", "--force", "theirs", "main");
    run("fetch");
    await approval();
  });

  it("is the user's own, through an amend, a rebase, a merge, a cherry-pick and a stash", async () => {
    const { origin, root, run, approval } = clone();
    run("switch --create mine");
    commit(root, { mine: "1" });
    writeFiles(root, { mine: "2" });
    run("commit --all --amend --no-edit");
    commit(origin, { later: "1" });
    run("pull --rebase origin main", "cherry-pick origin/theirs");
    await approval();
    commit(origin, { later: "2" });
    run("fetch", "rebase origin/main");
    commit(origin, { later: "3" });
    run("pull --no-rebase origin main");
    await approval();
    run("fetch origin pull/7/head:review");
    writeFiles(root, { draft: "1", Makefile: "edited" });
    await approval();
    run("stash --include-untracked");
    await approval(git(root, "rev-parse", "stash"));
  });

  it("is the user's own from another worktree, also once that is gone", async () => {
    const { root, run, approval } = clone();
    const other = join(folderWith(), "other");
    git(root, "worktree", "add", "-b", "there", other);
    commit(other, { mine: "1" });
    git(other, "rebase", "origin/theirs");
    git(root, "worktree", "remove", other);
    run("switch there");
    await approval();
  });

  const WAYS = {
    "a branch": REVIEW,
    "a detached HEAD": ["fetch origin pull/7/head", "checkout FETCH_HEAD"],
    "a ref among origin's, by the settings": [
      "config --add remote.origin.fetch +refs/pull/*/head:refs/remotes/origin/pr/*",
      "-c core.logAllRefUpdates=false fetch",
      "checkout origin/pr/7",
    ],
    "a ref among origin's, by one fetch": ["fetch origin pull/7/head:refs/remotes/origin/seven", "switch seven"],
    "a fast-forward": ["pull origin pull/7/head"],
    "a merge": ["switch theirs", "pull --no-rebase origin pull/7/head"],
    "a commit on top": [...REVIEW, "commit --allow-empty --message=Mine"],
    "an amend": [...REVIEW, "commit --amend --reset-author --message=Mine"],
    "a rebase": [...REVIEW, "rebase origin/theirs"],
    "a rebase onto it": ["fetch origin pull/7/head:review", "switch theirs", "rebase review"],
    "a squash that is not committed": ["fetch origin pull/7/head", "merge --squash FETCH_HEAD"],
    "a reset that leaves its files": [...REVIEW, "reset main"],
    "a cherry-pick": ["fetch origin pull/7/head", "switch theirs", "cherry-pick FETCH_HEAD"],
  };
  for (const [way, lines] of Object.entries(WAYS)) {
    it(`is not a stranger's that came by ${way}`, async () => {
      const { run, refused } = clone();
      run(...lines);
      await refused();
    });
  }

  it("is not that of a stranger's commit with the author and the date of a teammate's", async () => {
    const { origin, run, refused } = clone();
    git(origin, "switch", "--detach");
    writeFiles(origin, { Makefile: "forged" });
    git(origin, "commit", "--all", "--reuse-message=theirs");
    git(origin, "update-ref", "refs/pull/8/head", "HEAD");
    run("fetch origin pull/8/head", "switch theirs", "cherry-pick FETCH_HEAD");
    await refused();
  });

  it("is a stranger's once approved, up to their next commit or until the user revokes it", async () => {
    const { origin, root, run, approval, refused } = clone();
    run(...REVIEW);
    grantConsent({ root }, await refused());
    commit(root, { mine: "1" });
    run("rebase origin/theirs");
    await approval();
    git(origin, "switch", "--detach", "refs/pull/7/head");
    commit(origin, { Makefile: "three" });
    run("fetch origin HEAD", "checkout FETCH_HEAD");
    await refused();
    run("switch review");
    revokeConsents({ root });
    await refused();
  });

  it("is, for a script, what it has checked out, and no other commit's", async () => {
    const { root, run, approval, refused } = clone();
    run(...REVIEW);
    const request = git(root, "rev-parse", "HEAD");
    await approval(undefined, { trusts: "checkout" });
    run("switch main");
    await refused(request, { trusts: "checkout" });
    await approval(request, { allowCommand: true });
  });
});
