// Finds the snapshots that the tool's migrations can be taken back from, and has them run on those.
import { Unproven } from "../engine/converge";
import { Undecided } from "../engine/transaction";
import { reasonOf, UserError } from "../errors";
import type { AppliedMigration } from "../migrate/applied";
import type { MigrationPlan } from "../migrate/plan";
import type { Noted, Text } from "../migrate/record";
import { readRowVersions } from "../migrate/seen/row-versions";
import type { Recall, Replay } from "../migrate/take-back/replayed";
import type { Coming } from "../migrate/tasks";
import { lossesOf } from "../migrate/warnings";
import { readsRows } from "../model/migrations/recorded";
import type { BuildRequest } from "../model/model";
import { isDatabaseError } from "../postgres/session";
import type { Context } from "../project/database";
import type { Snapshot } from "../snapshot/format";
import { Snapshots } from "../snapshot/list";
import { replay } from "../snapshot/replay";
import { wantedSchemaOf } from "../snapshot/schema";
import { Store } from "../store/store";

/** Transaction ids go round at 2^32. */
const distance = (from: string, to: string): number => (Number(to) - Number(from)) | 0;

const isNotedAs = ({ name, summary }: AppliedMigration, noted: Noted): boolean =>
  noted.digest === undefined ? noted.name === name : noted.digest === summary?.digest;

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
  for (const header of versions ? snapshots.ofDatabase() : []) {
    const { taken, id, at } = header;
    if (header.precedesReset || recalls.size === needy.length) break;
    if (taken?.server !== server || taken.oid !== oid) continue;
    const snapshot = snapshots.open(header);
    const since = await runSince(snapshot, plan);
    let first = taken.xid;
    let next = taken.xid;
    let isFresh = taken.wasQuiet;
    for (const each of since) {
      const last = xidOf(each);
      if (distance(taken.xid, last) < 0) break;
      isFresh &&= distance(next, last) <= 0;
      if (needy.includes(each) && !recalls.has(each.name) && !wasLeftInRows(each, snapshot))
        recalls.set(each.name, { snapshot: id, at, window: { first, last }, isFresh });
      next = String((Number(last) + 1) >>> 0);
      if (each.summary?.data.length) first = next;
    }
  }
  return recalls;
}

async function needsRecall(applied: AppliedMigration, plan: MigrationPlan): Promise<boolean> {
  const { name, summary, journal, parts, isStandIn, isRolledBack } = applied;
  const successor = [...plan.todo.succeeds].find(([, old]) => old === applied)?.[0];
  // An edited data statement has to meet the rows as the old one did.
  const isBack = successor && summary?.data.every((old) => successor.data.some(({ digest }) => digest === old.digest));
  if (!summary || journal || parts || isStandIn || isRolledBack || isBack || plan.isIgnored(name)) return false;
  const destroys = summary.effects.some(
    ({ does, objectName }) => does === "retype" || (does === "drop" && /^(relation|column):/.test(objectName)),
  );
  const around = { texts: plan.texts, journals: await plan.kept.journals() };
  if (destroys || (await lossesOf(applied, plan.todo.takeBack, around)).length > 0) return true;
  return (await plan.texts.downOf(await textOf(applied, plan))) !== undefined;
}

/** It had been taken back without its changes to rows, so the snapshot has those. */
function wasLeftInRows({ name, summary }: AppliedMigration, { contents }: Snapshot): boolean {
  return contents.ran?.stillInRows?.some((each) => each === name || each === summary?.digest) ?? false;
}

/** The migrations that have run since, as far as they can run again. None where the snapshot has one that the database lacks. */
async function runSince({ contents: { ran } }: Snapshot, plan: MigrationPlan): Promise<AppliedMigration[]> {
  if (!ran?.applied.every((noted) => plan.applied.some((each) => isNotedAs(each, noted)))) return [];
  const since: AppliedMigration[] = [];
  for (const each of plan.applied.filter((own) => !ran.applied.some((noted) => isNotedAs(own, noted)))) {
    const text = await textOf(each, plan);
    if (!text || readsRows(text.up) || each.isStandIn || each.isRolledBack) break;
    since.push(each);
  }
  return since;
}

async function textOf(
  { text, summary }: AppliedMigration,
  { sources, texts, kept }: MigrationPlan,
): Promise<Text | undefined> {
  if (text || !summary) return text;
  const twin = sources.facts?.migrations.find(({ digest }) => digest === summary.digest);
  return twin ? texts.ofBranch(twin) : (await kept.journals()).texts[summary.digest];
}

export interface Replays {
  /** By the migration's name. */
  readonly replays: ReadonlyMap<string, Replay>;
  readonly warnings: readonly string[];
}

/** Where a run fails, its migrations are taken back as if there were no snapshot. */
export async function replaysOf(context: Context, plan: MigrationPlan, request: BuildRequest): Promise<Replays> {
  const snapshots = new Snapshots(context.project);
  const replays = new Map<string, Replay>();
  const warnings: string[] = [];
  for (const header of snapshots.ofDatabase()) {
    const own = new Map([...plan.recalls].filter(([, { snapshot }]) => snapshot === header.id));
    if (own.size === 0) continue;
    const names = [...own.keys()].join(", ");
    context.run.onProgress?.(`Running ${names} on a snapshot`);
    try {
      const snapshot = snapshots.open(header);
      const since = await runSince(snapshot, plan);
      const chain = since.slice(0, since.findLastIndex(({ name }) => own.has(name)) + 1);
      const migrations: Coming[] = [];
      for (const each of chain) migrations.push(...(await comingOf(each, plan)));
      const all = await replay(context, {
        snapshot,
        schema: (await wantedSchemaOf(snapshot, request)).objects,
        migrations,
        words: new Set(chain.flatMap(({ summary }) => summary?.words ?? [])),
        historyTable: plan.histories[0]?.expected.table.name,
      });
      for (const [at, { name }] of migrations.entries()) {
        const recall = own.get(name);
        if (recall && all[at]) replays.set(name, { ...recall, ...all[at] });
      }
    } catch (error) {
      const isOfTheCopy =
        [UserError, Unproven, Undecided].some((kind) => error instanceof kind) || isDatabaseError(error);
      if (!isOfTheCopy || context.run.signal?.aborted) throw error;
      warnings.push(`The snapshot ${header.id} is of no use for taking back ${names}: ${reasonOf(error)}.`);
    }
  }
  return { replays, warnings };
}

async function comingOf(applied: AppliedMigration, plan: MigrationPlan): Promise<Coming[]> {
  const { name, row } = applied;
  const text = await textOf(applied, plan);
  if (!text) return [];
  return [
    { name, row, key: plan.keyOf(applied), journal: "", mode: "written", text, steps: await plan.texts.stepsOf(text) },
  ];
}
