// Tells the user's own commits and the team's from those of anyone else, such as a pull request from a fork.
import { commitsBeyond, configuredEmail, reflogMoves, tipsOfOrigin, twinsOf, type Move } from "./history";
import { sourcesOfUncommitted } from "./source-commits";
import { currentCommit, type Repository } from "./repository";

const COMMITS = ["commit", "commit (initial)", "commit (merge)", "revert", "fast-import"];
const COPIES = /^(cherry-pick|commit \(cherry-pick\)|am|(rebase|pull)\b.* \(pick\))$/;
const END_OF_REBASE = /^(rebase|pull)\b.* \(finish\)$/;

/** Code that was not committed here by the user, is on no branch of `origin`, and has not been approved. */
export interface OutsideCode {
  /** To approve this commit approves all of it. */
  readonly tip: string;
  /** The latest such commit in its past. */
  readonly commit: string;
}

/** In the work tree, or else in `otherCommit`. What is in the past of an `approved` commit does not count. */
export async function findOutsideCode(
  repository: Repository,
  otherCommit: string | undefined,
  approved: readonly string[],
): Promise<OutsideCode | undefined> {
  const tip = otherCommit ?? (await currentCommit(repository));
  if (!tip) return undefined;
  const [moves, email] = await Promise.all([reflogMoves(repository), configuredEmail(repository)]);
  const { present, former } = await tipsOfOrigin(repository, moves);
  const parents = await commitsBeyond(repository, tip, present);
  const sources = new Sources(repository, parents, movesOfUser(moves, email), [...former, ...approved]);
  const commit = await sources.outsideCommit(tip);
  if (commit !== undefined) return { tip, commit };
  const sourceCommit = otherCommit === undefined ? await sources.outsideSource() : undefined;
  return sourceCommit === undefined ? undefined : { tip: sourceCommit, commit: sourceCommit };
}

/** A script or an agent may commit here under another name. The user is who git's settings name, and who switches branches. */
function movesOfUser(moves: readonly Move[], configured: string): Move[] {
  const ofHead = moves.filter(({ ref }) => ref === "HEAD");
  const switcher = (ofHead.find(({ action }) => action === "checkout") ?? ofHead.at(-1))?.email;
  return moves.filter(({ email }) => email === configured || email === switcher);
}

/** Where the commits that `origin` lacks came from. To amend, rebase or cherry-pick a stranger's work does not make it one's own. */
class Sources {
  private readonly trusted: Set<string>;
  /** For a commit that an amend or a rebase made: the tip as it was before. */
  private readonly rewrittenFrom = new Map<string, string>();
  private readonly copies = new Set<string>();
  private readonly traced = new Set<string>();

  constructor(
    private readonly repository: Repository,
    private readonly parents: ReadonlyMap<string, readonly string[]>,
    moves: readonly Move[],
    trustedTips: readonly string[],
  ) {
    this.trusted = this.pastOf(trustedTips);
    for (const move of moves) this.learnFrom(move);
  }

  async outsideCommit(tip: string): Promise<string | undefined> {
    for (const commit of this.pastOf([tip])) {
      if (!(await this.isTrusted(commit))) return commit;
    }
    return undefined;
  }

  /** A commit from outside that an uncommitted file was taken from, as by `merge --squash` or `reset --soft`. */
  async outsideSource(): Promise<string | undefined> {
    const commits = [...this.parents.keys()];
    if (commits.every((commit) => this.trusted.has(commit))) return undefined;
    for (const sourceCommits of await sourcesOfUncommitted(this.repository, commits)) {
      if (!(await this.isAnyTrusted(sourceCommits))) return sourceCommits[0];
    }
    return undefined;
  }

  private learnFrom({ ref, from, to, action, detail }: Move): void {
    const isMerge = /^(merge|pull)( |$)/.test(action) && !action.endsWith(")") && detail.startsWith("Merge made by");
    if (ref === "refs/stash") {
      // The first parent is the commit that was checked out. The others hold the index and the new files.
      for (const commit of [to, ...(this.parents.get(to)?.slice(1) ?? [])]) this.trusted.add(commit);
    } else if (COMMITS.includes(action) || isMerge) {
      if (!ref.startsWith("refs/") || ref.startsWith("refs/heads/")) this.trusted.add(to);
    } else if (COPIES.test(action)) {
      this.copies.add(to);
    } else if (action === "commit (amend)" && from) {
      this.rewrittenFrom.set(to, from);
    } else if (END_OF_REBASE.test(action) && from) {
      const onto = / onto ([0-9a-f]+)$/.exec(detail)?.[1];
      // What the rebase left as it was has a source of its own.
      const older = onto && this.pastOf([onto, from]);
      for (const commit of older ? this.pastOf([to], older) : []) this.rewrittenFrom.set(commit, from);
    }
  }

  private async isTrusted(commit: string): Promise<boolean> {
    if (!this.parents.has(commit) || this.trusted.has(commit)) return true;
    if (this.traced.has(commit)) return false;
    this.traced.add(commit);
    const before = this.rewrittenFrom.get(commit);
    const isTrusted =
      (before !== undefined && (await this.outsideCommit(before)) === undefined) ||
      (this.copies.has(commit) && (await this.isAnyTrusted(await twinsOf(this.repository, commit))));
    if (isTrusted) this.trusted.add(commit);
    return isTrusted;
  }

  private async isAnyTrusted(commits: readonly string[]): Promise<boolean> {
    for (const commit of commits) if (await this.isTrusted(commit)) return true;
    return false;
  }

  /** The tips and their ancestors, as far as `origin` lacks them, the latest first. */
  private pastOf(tips: readonly string[], without: ReadonlySet<string> = new Set()): Set<string> {
    const isWanted = (commit: string): boolean => this.parents.has(commit) && !without.has(commit);
    const past = new Set(tips.filter(isWanted));
    for (const commit of past)
      for (const parent of this.parents.get(commit) ?? []) if (isWanted(parent)) past.add(parent);
    return past;
  }
}
