// What a clone's own records say of where its commits came from.
import { createHash } from "node:crypto";
import picomatch from "picomatch";
import { git, gitLines } from "./command";
import type { Repository } from "./repository";

const ORIGIN = "refs/remotes/origin/";

/** One move of a ref. Git writes it here, so unlike a commit's author and committer, no one else can set it. */
export interface Move {
  /** As in `HEAD`, `worktrees/docs/HEAD` or `refs/heads/main`. */
  readonly ref: string;
  readonly from: string | undefined;
  readonly to: string;
  /** Of whoever ran git. */
  readonly email: string;
  /** As in `commit (amend)` or `pull --rebase (finish)`. */
  readonly action: string;
  /** What follows the action. After a commit it is the subject, which may say anything. */
  readonly detail: string;
}

/** The reflogs of all refs and worktrees. Each ref's latest move comes first. */
export async function reflogMoves(repository: Repository): Promise<Move[]> {
  const format = "--format=%gD%x00%H%x00%ge%x00%ce%x00%gs";
  const lines = await gitLines(repository, ["log", "--walk-reflogs", "--all", format, "--"]);
  const earlier = new Map<string, string>();
  const oldestFirst = lines.toReversed().map((line): Move => {
    const [selector = "", to = "", runner = "", committer = "", message = ""] = line.split("\0");
    const ref = selector.slice(0, selector.lastIndexOf("@{"));
    const [action = "", ...details] = message.split(": ");
    const from = earlier.get(ref);
    earlier.set(ref, to);
    // fast-import commits in the name that its input gives.
    const email = action === "fast-import" ? committer : runner;
    return { ref, from, to, email, action, detail: details.join(": ") };
  });
  return oldestFirst.toReversed();
}

/** Empty if git's settings name none. */
export function configuredEmail(repository: Repository): Promise<string> {
  return git(repository, ["config", "--get", "user.email"], { mayFindNone: true });
}

/** The commits that `origin`'s branches are at, or were. Pull requests are often fetched to lie among them, and do not count. */
export async function tipsOfOrigin(
  repository: Repository,
  moves: readonly Move[],
): Promise<{ present: string[]; former: string[] }> {
  const [refs, refspecs] = await Promise.all([
    gitLines(repository, ["for-each-ref", "--format=%(objectname) %(refname) %(symref)", ORIGIN]),
    gitLines(repository, ["config", "--get-all", "remote.origin.fetch"], { mayFindNone: true }),
  ]);
  const placesOfOthers = refspecs.flatMap((refspec) => /^\+?refs\/(?!heads\/).*:(.+)$/.exec(refspec)?.[1] ?? []);
  const isPlaceOfOthers = picomatch(placesOfOthers, { bash: true });
  // A fetch says "storing head" of a branch.
  const fetchedOthers = new Set(moves.filter(({ detail }) => detail === "storing ref").map(({ ref }) => ref));
  const branches = new Map(
    refs
      .map((line) => line.split(" "))
      .filter(([, ref = "", target]) => !target && !isPlaceOfOthers(ref) && !fetchedOthers.has(ref))
      .map(([commit = "", ref = ""]) => [ref, commit]),
  );
  // A clone does not log where they began, but a local branch that is made from one does.
  const startOf = ({ action, detail }: Move): string =>
    action === "branch" ? detail.replace(/^Created from (refs\/remotes\/)?/, "refs/remotes/") : "";
  const former = moves.filter((move) => branches.has(move.ref) || branches.has(startOf(move)));
  return { present: [...branches.values()], former: former.map(({ to }) => to) };
}

/** The parents of each commit of `tip`, a ref, a reflog or the last fetch that is not in the past of any of `bounds`. */
export async function commitsBeyond(
  repository: Repository,
  tip: string,
  bounds: readonly string[],
): Promise<Map<string, string[]>> {
  const input = [tip, ...bounds.map((commit) => `^${commit}`), ""].join("\n");
  const from = ["--all", "--reflog", "--stdin", "--ignore-missing", "FETCH_HEAD"];
  const lines = await gitLines(repository, ["rev-list", "--parents", ...from, "--"], { input });
  return new Map(lines.map((line) => line.split(" ")).map(([commit = "", ...parents]) => [commit, parents]));
}

/** The other commits that have the author and the date of this one, and make the very same change. */
export async function twinsOf(repository: Repository, commit: string): Promise<string[]> {
  const stamp = await git(repository, ["log", "--max-count=1", "--format=%at %ae", commit, "--"]);
  const since = `--max-age=${Number.parseInt(stamp)}`;
  const lines = await gitLines(repository, ["log", "--all", "--reflog", since, "--format=%H %at %ae", "--"]);
  const others = lines.filter((line) => line.slice(commit.length + 1) === stamp && !line.startsWith(commit));
  const change = others.length > 0 ? await changeOf(repository, commit) : undefined;
  const twins: string[] = [];
  for (const other of others.map((line) => line.slice(0, commit.length)))
    if ((await changeOf(repository, other)) === change) twins.push(other);
  return twins;
}

/** A digest of the lines that a commit adds and removes, wherever in their files they are. */
async function changeOf(repository: Repository, commit: string): Promise<string> {
  const lines = await gitLines(repository, ["diff-tree", "-r", "--root", "--no-commit-id", "--binary", "-U0", commit]);
  const changed = lines.filter((line) => !/^(index|@@) /.test(line));
  return createHash("sha256").update(changed.join("\n")).digest("hex");
}

/** Its short id and its subject. */
export async function describeCommit(repository: Repository, commit: string): Promise<string> {
  const subject = await git(repository, ["log", "--max-count=1", "--format=%<(60,trunc)%s", commit, "--"]);
  return `${commit.slice(0, 7)} ${JSON.stringify(subject)}`;
}
