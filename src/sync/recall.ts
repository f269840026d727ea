// Finds the snapshots that the tool's migrations can be taken back from.
import type { AppliedMigration } from "../migrate/applied";
import type { MigrationPlan } from "../migrate/plan";
import type { Noted, Text } from "../migrate/record";
import { readRowVersions } from "../migrate/seen/row-versions";
import type { Gap, Recall } from "../migrate/take-back/replayed";
import { lossesByText } from "../migrate/warnings";
import { readsRows } from "../model/migrations/recorded";
import type { Session } from "../postgres/session";
import type { Context } from "../project/database";
import { textsOnBranch } from "../snapshot/capture";
import type { Snapshot } from "../snapshot/format";
import { Snapshots } from "../snapshot/list";
import { Store } from "../store/store";

/** In a longer gap, all are taken to have been committed. */
const MOST_ASKED = 10_000;

/** Transaction ids go round at 2^32. */
const distance = (from: string, to: string): number => (Number(to) - Number(from)) | 0;

const isNotedAs = ({ name, summary }: AppliedMigration, noted: Noted): boolean =>
  noted.digest === undefined ? noted.name === name : noted.digest === summary?.digest;

export interface WithText {
  readonly applied: AppliedMigration;
  readonly text: Text;
}

/** By the name of each migration that is to be taken back, and that would lose something without. */
export async function recallsFor(context: Context, plan: MigrationPlan): Promise<Map<string, Recall>> {
  const { project, session, isReadOnly } = context;
  const recalls = new Map<string, Recall>();
  const needy: AppliedMigration[] = [];
  for (const each of plan.todo.takeBack) if (await needsRecall(each, plan)) needy.push(each);
  const [history] = plan.histories;
  // The rows are not to leave the server.
  if (needy.length === 0 || !history || isReadOnly || project.database.scratchUrl !== undefined) return recalls;
  const versions = await readRowVersions(session, history);
  // Where one row stands for many migrations, that is the last of them.
  const xidOf = (each: AppliedMigration): string => versions?.of(plan.keyOf(each)).split(":").at(-1) ?? "";
  const snapshots = new Snapshots(project);
  const { server, oid } = Store.of(session).database;
  const later = new Map<AppliedMigration, string>();
  for (const header of versions ? snapshots.ofDatabase() : []) {
    const { taken, id } = header;
    if (header.precedesReset || recalls.size === needy.length) break;
    if (taken?.server !== server || taken.oid !== oid) continue;
    const snapshot = snapshots.open(header);
    const runs: string[] = [];
    let statements = 0;
    for (const { applied, text } of await runSince(snapshot, plan)) {
      const run = xidOf(applied);
      if (distance(taken.xid, run) < 0) break;
      runs.push(run);
      // One that cannot be read cannot run on the snapshot either, and its replay says so.
      if (await plan.texts.summaryOf(text)) statements += (await plan.texts.statementsOf(text)).length;
      if (!needy.includes(applied) || recalls.has(applied.name) || wasLeftInRows(applied, snapshot)) continue;
      const { isAtomic = false, progressCommits = 0 } = history.format;
      const others = await countOtherCommits(session, taken.xid, run, runs);
      const gap: Gap = {
        first: taken.xid,
        last: run,
        runs: [...runs],
        isToolAtomic: isAtomic,
        commits: others - progressCommits * runs.length,
        hasProgressCommits: progressCommits > 0,
        statements,
      };
      const isFresh = taken.wasQuiet && others === 0;
      recalls.set(applied.name, { snapshot: id, run, gap: isFresh ? undefined : gap, later: later.get(applied) });
    }
    for (const each of needy)
      if (snapshot.contents.ran?.applied.some((noted) => isNotedAs(each, noted))) later.set(each, id);
  }
  return recalls;
}

/** A run that has failed, and was corrected, leaves a transaction that was rolled back. */
async function countOtherCommits(session: Session, first: string, last: string, runs: string[]): Promise<number> {
  const length = distance(first, last);
  if (length > MOST_ASKED) return length;
  const { count } = await session.row<{ count: number }>(
    `SELECT count(*)::int FROM (SELECT pg_snapshot_xmax(pg_catalog.pg_current_snapshot())::text::bigint AS next) n,
       LATERAL (SELECT next - ((next - $1::bigint) & 4294967295) + step AS id FROM generate_series(0, $2::int - 1) step) x
     WHERE id & 4294967295 <> ALL ($3::bigint[]) AND pg_catalog.pg_xact_status(id::text::xid8) IS DISTINCT FROM 'aborted'`,
    [first, length, runs],
  );
  return count;
}

async function needsRecall(applied: AppliedMigration, plan: MigrationPlan): Promise<boolean> {
  const { name, summary, journal, parts, isStandIn, isRolledBack } = applied;
  if (!summary || journal || parts || isStandIn || isRolledBack || plan.isIgnored(name)) return false;
  const text = await textOf(applied, plan);
  const successor = [...plan.todo.succeeds].find(([, old]) => old === applied)?.[0];
  // An edited data statement has to meet the rows as the old one did. A program's recording does not show such an edit.
  const isBack = readsRows(text?.up ?? "")
    ? successor?.digest === summary.digest
    : successor && summary.data.every((old) => successor.data.some(({ digest }) => digest === old.digest));
  if (isBack) return false;
  const destroys = summary.effects.some(
    ({ does, objectName }) => does === "retype" || (does === "drop" && /^(relation|column):/.test(objectName)),
  );
  const around = { texts: plan.texts, journals: await plan.kept.journals() };
  if (destroys || (await lossesByText(applied, plan.todo.takeBack, around)).length > 0) return true;
  return (await plan.texts.downOf(text)) !== undefined;
}

/** It had been taken back without its changes to rows, so the snapshot has those. */
function wasLeftInRows({ name, summary }: AppliedMigration, { contents }: Snapshot): boolean {
  return contents.ran?.stillInRows?.some((each) => each === name || each === summary?.digest) ?? false;
}

/** The migrations that have run since, as far as they can run again. None where the snapshot has one that the database lacks. */
export async function runSince({ contents: { ran } }: Snapshot, plan: MigrationPlan): Promise<WithText[]> {
  if (!ran?.applied.every((noted) => plan.applied.some((each) => isNotedAs(each, noted)))) return [];
  const since: WithText[] = [];
  for (const applied of plan.applied.filter((own) => !ran.applied.some((noted) => isNotedAs(own, noted)))) {
    const text = await textOf(applied, plan);
    if (!text || applied.isStandIn || applied.isRolledBack || (readsRows(text.up) && !plan.sources.program)) break;
    since.push({ applied, text });
  }
  return since;
}

async function textOf(applied: AppliedMigration, plan: MigrationPlan): Promise<Text | undefined> {
  return textsOnBranch(plan)(applied) ?? (await plan.kept.journals()).texts[applied.summary?.digest ?? ""];
}
