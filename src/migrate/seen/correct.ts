// Puts the texts that looks have seen in the place of those that the branch or git suggest.
import { isCommittedIn } from "../../git/local-versions";
import { findRepository } from "../../git/repository";
import type { MigrationFacts, Summary } from "../../model/migrations/facts";
import { logicIn } from "../../model/migrations/recorded";
import { keyOf } from "../../model/migrations/history-tables";
import { digestOfSql } from "../../model/migrations/summary";
import { realPath } from "../../paths";
import { Unknown } from "../../unknown";
import { isInHistory, listOf, unlessRefused, type AppliedMigration, type Witnesses } from "../applied";
import { creationsOf, isRemovedBy } from "../creations";
import type { History } from "../history/read";
import type { Seen, SeenText } from "./seen";

export interface Corrected {
  readonly applied: readonly AppliedMigration[];
  /** The branch's migrations that have run as they are, as far as anything shows. */
  readonly confirmed: readonly MigrationFacts[];
  /** For each row that may stand for either of two migrations. */
  readonly doubts: readonly Unknown[];
}

export interface Evidence extends Witnesses {
  readonly history: History;
  readonly seen: Seen;
  isIgnored(name: string): boolean;
}

export async function correctedBySeen(assumed: readonly AppliedMigration[], evidence: Evidence): Promise<Corrected> {
  const { history, seen, noted, branch } = evidence;
  const key = ({ row }: Pick<AppliedMigration, "row">): string => keyOf(history.format, row);
  const recorded = new Set(noted.filter(({ digest }) => digest !== undefined).map(key));
  const onBranch = new Map<Summary | undefined, MigrationFacts>(branch.map((each) => [each, each]));
  const applied = [...assumed];
  const doubts: Unknown[] = [];
  for (const [at, each] of assumed.entries()) {
    if (recorded.has(key(each)) || evidence.isIgnored(each.name)) continue;
    const sighting = seen.current.get(key(each));
    const own = onBranch.get(each.summary);
    if (!sighting || sighting.digest === each.summary?.digest) {
      const rival = own && seen.rivalOf(own);
      if (own?.data.length && rival?.makesNothing && isInDoubt(own, rival.name, evidence))
        doubts.push(doubt(own, rival.name));
      continue;
    }
    const earlier = seen.textOf(sighting);
    const ran = earlier && (await asApplied(earlier, evidence));
    if (!earlier || !ran?.summary || !isBorneOut(ran.summary, assumed.slice(at + 1), evidence)) continue;
    const guess = each.isStandIn ? undefined : each.summary;
    // A checksum has told already. And comparing repairs an edit that concerns no table, no column and no row.
    const hasSameLogic = logicIn(own?.recording?.sql ?? "") === logicIn(earlier.text.up);
    const isAlike = guess && each.name === ran.name && hasSameLogic && doTheSame(guess, ran.summary);
    if (guess && (history.format.checksum || isAlike)) continue;
    const changesRows = ran.summary.data.length > 0 || !!guess?.data.length;
    if (!guess || !(await mayHaveRun(guess, own?.file, earlier, evidence))) applied[at] = ran;
    else if (own && changesRows && isInDoubt(own, ran.name, evidence)) doubts.push(doubt(own, ran.name));
  }
  const keys = new Set(applied.map(key));
  for (const sighting of history.format.onlyNewest ? seen.current.values() : []) {
    // The one row stands for these too, and neither the branch nor git has them.
    const earlier = keys.has(sighting.key) ? undefined : seen.textOf(sighting);
    if (!earlier || !isInHistory(history, earlier.row)) continue;
    const next = applied.findIndex(({ row }) => history.format.covers?.(row, earlier.row));
    applied.splice(next < 0 ? applied.length : next, 0, await asApplied(earlier, evidence));
  }
  const confirmed = applied.flatMap(({ name, row, summary, isRolledBack }) => {
    const own = onBranch.get(summary);
    const isListed = own?.name === name && history.standings.get(name) === "recorded" && !isRolledBack;
    return isListed && key(own) === key({ row }) ? own : [];
  });
  return { applied, confirmed, doubts };
}

async function asApplied({ name, row, text, digest }: SeenText, { texts }: Evidence): Promise<AppliedMigration> {
  return { name, row, text, summary: await texts.summaryOf(text, digest) };
}

/** Whether the database has the tables and columns that the text makes. */
function isBorneOut(summary: Summary, later: readonly AppliedMigration[], { has }: Evidence): boolean {
  const summaries = later.flatMap((each) => each.summary ?? []);
  return creationsOf(summary).every((made) => has(made) || isRemovedBy(made, summaries));
}

function doTheSame(a: Summary, b: Summary): boolean {
  const workOf = ({ data, effects }: Summary): string =>
    JSON.stringify([
      data.map(({ digest }) => digest),
      effects.filter(({ does }) => does !== "create" && does !== "alter"),
    ]);
  return workOf(a) === workOf(b);
}

/** Neither a checksum nor the schema shows that it is this one which has run. */
function isInDoubt(migration: MigrationFacts, other: string, { history }: Evidence): boolean {
  return migration.name !== other && !history.format.checksum && creationsOf(migration).length === 0;
}

/** A look sees the text that is there afterwards. Whether the tool could have had this one in its place. */
async function mayHaveRun(
  { digest }: Summary,
  file: string | undefined,
  earlier: SeenText,
  { git, history, texts }: Evidence,
): Promise<boolean> {
  const { commits, worktrees } = earlier.elsewhere;
  if (earlier.rival?.digest === digest || worktrees.includes(realPath(texts.project.root))) return true;
  if (!git) {
    // Another commit's program cannot be read without running it.
    const repository = findRepository(texts.project.root);
    return !!repository && file !== undefined && isCommittedIn(repository, commits, file);
  }
  for await (const folder of git.folders.versionsOf(commits)) {
    const other = listOf(git.tool, folder, texts).find(({ row }) => keyOf(history.format, row) === earlier.key);
    const text = other && unlessRefused(other.text);
    if (text && digestOfSql(text.up) === digest) return true;
  }
  return false;
}

function doubt({ name, file }: MigrationFacts, other: string): Unknown {
  return new Unknown(
    `${name} and ${other} have the same number, and Lockstep cannot tell which of them your tool ran. Nothing is changed meanwhile.`,
    `If it was ${other}, roll that back with your tool on its branch. If it was ${name}, roll it back and run it again, or add "migration:${name}" to "ignore" in lockstep.json.`,
    { file, line: 1 },
  );
}
