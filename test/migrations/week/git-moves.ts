// What happens to a repository in a week. Each move returns false where it cannot be made, and then changes nothing.
import { RIGHT_FACTOR, writeChange } from "./changes";
import { changesIn, type Migration } from "./checkout";
import { choose, EDITS, type Edit } from "./edits";
import type { Way, Week } from "./week";

export interface GitMove {
  kind: keyof typeof GIT_MOVES;
  /** The changes to write, where the move writes any. */
  titles: string[];
  /** Chooses among the branches, commits or files that there are. */
  choice: number;
  way: Way;
  /** The edits that are made away from the branch, where the move goes and returns. */
  meanwhile: Edit[];
}

/** Writes a migration for each title, and tells whether there was any left to write. */
function writeMigrations({ checkout }: Week, titles: string[], { commits = true } = {}): boolean {
  const written = titles.filter((title) => {
    const change = checkout.newChange(title, changesIn(checkout.migrations()));
    if (change) checkout.add([change]);
    if (change && commits) checkout.commit();
    return change;
  });
  return written.length > 0;
}

function otherBranch({ checkout }: Week, choice: number): string | undefined {
  const here = checkout.branch();
  return choose(
    checkout.branches().filter((branch) => branch !== here),
    choice,
  );
}

/** The branch that is checked out, or another where that is main. */
function topicBranch(week: Week, choice: number): string | undefined {
  const here = week.checkout.branch();
  return here === "main" ? otherBranch(week, choice) : here;
}

async function followIf(isMade: boolean, week: Week, event: string, { way }: GitMove): Promise<boolean> {
  if (isMade) await week.follow(event, way);
  return isMade;
}

async function editMeanwhile(week: Week, { meanwhile }: GitMove): Promise<void> {
  for (const edit of meanwhile) await EDITS[edit.kind](week, edit);
}

async function goAndReturn(week: Week, move: GitMove, event: string, ...target: string[]): Promise<boolean> {
  const home = week.checkout.branch();
  week.checkout.git("switch", ...target);
  await week.follow(event, "sync");
  await editMeanwhile(week, move);
  week.checkout.git("switch", home);
  return followIf(true, week, `return to ${home}`, move);
}

/** Does `work` on a branch, and stays there only if it succeeds. */
function tryOn({ checkout }: Week, branch: string, work: () => boolean): boolean {
  const home = checkout.branch();
  checkout.git("switch", branch);
  const isDone = work();
  if (!isDone) checkout.git("switch", home);
  return isDone;
}

async function mergeIntoMain(week: Week, move: GitMove, squashes: boolean): Promise<boolean> {
  const { checkout } = week;
  const topic = topicBranch(week, move.choice);
  if (!topic) return false;
  const merge = () =>
    squashes
      ? checkout.attempt("merge", "--squash", topic) && checkout.commit()
      : checkout.attempt("merge", "--no-edit", topic);
  if (!tryOn(week, "main", merge)) return false;
  checkout.git("branch", "--delete", "--force", topic);
  return followIf(true, week, `${squashes ? "squash-merge" : "merge"} ${topic} into main`, move);
}

/** Lets `change` rework a topic branch's own migrations, then commits that on top or in place of the last commit. */
async function rework(week: Week, move: GitMove, event: string, change: (own: Migration[]) => boolean) {
  const { checkout } = week;
  const topic = topicBranch(week, move.choice);
  if (!topic) return false;
  const flags = move.choice % 2 ? ["--amend"] : [];
  const isDone = tryOn(week, topic, () => {
    const own = checkout.ownMigrations();
    return own.length > 0 && change(own) && checkout.commit(...flags);
  });
  return followIf(isDone, week, `${event} on ${topic} (${["commit", ...flags].join(" ")})`, move);
}

export const GIT_MOVES = {
  async branch(week: Week, move: GitMove) {
    const name = `topic${week.newNumber()}`;
    week.checkout.git("switch", "--create", name, "main");
    writeMigrations(week, move.titles);
    return followIf(true, week, `branch ${name} from main`, move);
  },

  migration: (week: Week, move: GitMove) =>
    followIf(writeMigrations(week, move.titles.slice(0, 1)), week, `new migration on ${week.checkout.branch()}`, move),

  pull(week: Week, move: GitMove) {
    const isDone = tryOn(week, "main", () => writeMigrations(week, move.titles.slice(0, 1)));
    return followIf(isDone, week, "switch to main and pull", move);
  },

  async switch(week: Week, move: GitMove) {
    const branch = otherBranch(week, move.choice);
    if (branch) week.checkout.git("switch", branch);
    return followIf(branch !== undefined, week, `switch to ${branch}`, move);
  },

  async visit(week: Week, move: GitMove) {
    const branch = otherBranch(week, move.choice);
    return branch !== undefined && goAndReturn(week, move, `visit ${branch}`, branch);
  },

  async bisect(week: Week, move: GitMove) {
    const commit = choose(week.checkout.git("rev-list", "--topo-order", "--skip=1", "HEAD"), move.choice);
    return commit !== undefined && goAndReturn(week, move, "bisect to an older commit", "--detach", commit);
  },

  merge: (week: Week, move: GitMove) => mergeIntoMain(week, move, false),
  squashMerge: (week: Week, move: GitMove) => mergeIntoMain(week, move, true),

  /** Where main has not moved, a colleague's migration lands there first. */
  async rebase(week: Week, move: GitMove) {
    const { checkout } = week;
    const topic = topicBranch(week, move.choice);
    if (!topic) return false;
    const isBehind = checkout.git("rev-list", `${topic}..main`).length > 0;
    if (!isBehind && !tryOn(week, "main", () => writeMigrations(week, move.titles.slice(0, 1)))) return false;
    checkout.git("switch", topic);
    const event = checkout.attempt("rebase", "main") ? `rebase ${topic} on main` : `give up a rebase of ${topic}`;
    return followIf(true, week, event, move);
  },

  async cherryPick(week: Week, move: GitMove) {
    const { checkout } = week;
    const commitsOf = (branch: string) => checkout.git("rev-list", "--topo-order", "--no-merges", `HEAD..${branch}`);
    const pick = () => {
      const commit = choose(checkout.branches().flatMap(commitsOf), move.choice);
      return commit !== undefined && checkout.attempt("cherry-pick", commit);
    };
    const isDone = pick() || tryOn(week, "main", pick);
    return followIf(isDone, week, `cherry-pick onto ${checkout.branch()}`, move);
  },

  async revert(week: Week, move: GitMove) {
    const { checkout } = week;
    const commits = checkout.git("rev-list", "--topo-order", "--min-parents=1", "--max-parents=1", "HEAD");
    const commit = choose(commits, move.choice);
    const isDone = commit !== undefined && checkout.attempt("revert", "--no-edit", commit);
    return followIf(isDone, week, `revert a commit on ${checkout.branch()}`, move);
  },

  amend: (week: Week, move: GitMove) =>
    rework(week, move, "extend the last migration", (own) => {
      const last = own[own.length - 1];
      const change = week.checkout.newChange(move.titles[0], changesIn(week.checkout.migrations()));
      if (change) week.checkout.write({ ...last, changes: [...last.changes, change] });
      return change !== undefined;
    }),

  squash: (week: Week, move: GitMove) =>
    rework(week, move, "squash the migrations", (own) => {
      if (own.length < 2) return false;
      for (const migration of own) week.checkout.remove(migration);
      week.checkout.add(changesIn(own));
      return true;
    }),

  /** A migration of several changes is split as well. */
  renumber: (week: Week, move: GitMove) =>
    rework(week, move, "renumber the migrations", (own) => {
      for (const migration of own) {
        week.checkout.remove(migration);
        for (const change of migration.changes) week.checkout.add([change], migration.isFormatted);
      }
      return true;
    }),

  reformat: (week: Week, move: GitMove) =>
    rework(week, move, "reformat the migrations", (own) => {
      for (const migration of own) week.checkout.write({ ...migration, isFormatted: !migration.isFormatted });
      return true;
    }),

  correctFactor: (week: Week, move: GitMove) =>
    rework(week, move, "correct a factor", (own) => {
      const wrong = changesIn(own).find(({ hasFactor, factor }) => hasFactor && factor !== RIGHT_FACTOR);
      const migration = own.find(({ changes }) => changes.some((change) => change === wrong));
      if (!wrong || !migration) return false;
      const all = changesIn(week.checkout.migrations());
      const right = writeChange(wrong.title, all.slice(0, all.indexOf(wrong)), RIGHT_FACTOR);
      week.checkout.write({ ...migration, changes: migration.changes.with(migration.changes.indexOf(wrong), right) });
      return true;
    }),

  async stash(week: Week, move: GitMove) {
    const { checkout } = week;
    if (!writeMigrations(week, move.titles.slice(0, 1), { commits: false })) return false;
    await week.follow(`uncommitted migration on ${checkout.branch()}`, move.way);
    await editMeanwhile(week, move);
    checkout.git("stash", "--include-untracked");
    await week.follow("stash", "sync");
    checkout.git("stash", "pop");
    checkout.commit();
    return followIf(true, week, "pop the stash and commit", move);
  },
};
